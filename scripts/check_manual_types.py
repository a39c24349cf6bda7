"""Check the manual's Python with mypy and pyright, as a user's program in a folder of its own.

The checkers must find srn where this Python has it installed.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from checkout import PAGES, ROOT

# The manual shows values as bare expressions, as a notebook does.
PYRIGHT = {"reportUnusedExpression": "none", "reportUnnecessaryTypeIgnoreComment": "error"}


def program(page: str) -> str:
    """The Python blocks of a page, with each line at the number that it has there."""
    text = ""
    for block in re.finditer(r"(?ms)^```python\n(.*?)^```$", page):
        text += "\n" * (page.count("\n", 0, block.start(1)) - text.count("\n")) + block[1]
    return text


def main() -> int:
    os.environ["PYRIGHT_PYTHON_IGNORE_WARNINGS"] = "1"  # Or it looks online for a newer version.
    checkers = (
        ["mypy", "--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache"],
        ["pyright", "--pythonpath", sys.executable],
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(ROOT / "tests/project/typed_program.py", folder)
        for page in PAGES:
            if text := program(page.read_text(encoding="utf-8")):
                stem = re.sub(r"\W", "_", page.relative_to(ROOT).as_posix())
                (folder / f"{stem}.py").write_text(text, encoding="utf-8")
        (folder / "pyrightconfig.json").write_text(json.dumps(PYRIGHT))
        runs = [subprocess.run([sys.executable, "-m", *c, "."], cwd=folder) for c in checkers]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main())
