"""Running a whole process, and measuring it."""

import compileall
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

SRN = str(Path(sys.executable).with_name("srn"))


@dataclass
class Run:
    seconds: float
    megabytes: float
    output: str
    cpu_seconds: float

    @property
    def data(self):
        """The JSON on the last line of the output."""
        return json.loads(self.output.splitlines()[-1])


def measure(*command, limit=3600, **environment):
    """The wall time and peak memory of a command, or None if it passes `limit` seconds."""
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(map(str, command), stdout=output, env=os.environ | environment)
        timer = threading.Timer(limit, process.kill)
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        seconds, process.returncode = time.perf_counter() - began, status
        output.seek(0)
        if seconds >= limit:
            return None
        if status:
            sys.exit(f"{command} failed: {output.read()}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Run(
            seconds, usage.ru_maxrss * unit / 1e6, output.read(), usage.ru_utime + usage.ru_stime
        )


def compile_bytecode():
    """Compile srn's Python as pip does on installing. In a clone, that may not have happened."""
    package = Path(importlib.util.find_spec("srn").origin).parent
    for folder in (package, *(path for path in package.iterdir() if path.is_symlink())):
        compileall.compile_dir(folder, quiet=1)


def fastest(runs):
    return min(filter(None, runs), key=lambda run: run.seconds)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print_row(*["---"] * len(cells))
