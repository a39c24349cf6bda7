"""The finished points of a sweep, on disk: one line of JSON each, only ever appended."""

from __future__ import annotations

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from srn.analysis.sweeps.fingerprints import digest
from srn.errors import SrnError
from srn.native import cache
from srn.result import Result
from srn.tables import every_digit

_HEADER = b"srn sweep checkpoint 1\n"
_LONGEST_LINE = 2**26
_SECONDS_CACHED = 30 * 86400


class Checkpoint:
    """Results by key. A key is a digest of all that the result depends on, so none goes stale."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.results: dict[str, Result] = {}
        self._file: BinaryIO | None = None

    def open(self) -> None:
        """Read what is there, and get ready for more."""
        try:
            if self.path.exists() and not self.path.is_file():
                raise SrnError(f"the checkpoint {self.path} is not a file; name another")
            self._file = file = self.path.open("a+b")
            file.seek(0)
            header = line = file.readline(len(_HEADER))
            if not _HEADER.startswith(header):
                self.close()
                raise SrnError(f"{self.path} is not a sweep's checkpoint; name a new file")
            while more := file.readline(_LONGEST_LINE):
                self._read(line := more)
            # A kill may have cut the last line short.
            file.write(_HEADER[len(header) :] or b"\n" * (not line.endswith(b"\n")))
            file.flush()
        except OSError as error:
            raise self._failed(error) from None

    def add(self, key: str, result: Result) -> None:
        """Keep `result`, even if the process is killed next."""
        assert self._file
        fields = dict(result), dict(result.errors), result.states, dict(result.solver), result.notes
        with every_digit():
            text = json.dumps([key, *fields], default=str)
        try:
            self._file.write(f"{digest([text])} {text}\n".encode())
            self._file.flush()
        except OSError as error:
            raise self._failed(error) from None

    def close(self) -> None:
        """Let go of the file."""
        if self._file:
            with suppress(OSError):
                self._file.close()
            self._file = None

    def _read(self, line: bytes) -> None:
        with suppress(ValueError, TypeError), every_digit():  # A damaged point is solved again.
            check, _, text = line.decode().strip().partition(" ")
            if check == digest([text]):
                key, measures, errors, states, solver, notes = json.loads(text)
                self.results[key] = Result(measures, errors, states, solver, tuple(notes))

    def _failed(self, error: OSError) -> SrnError:
        self.close()
        return SrnError(f"cannot keep points in {self.path}: {error.strerror or error}")


def cached_path(name: str) -> Path:
    """A place in the user's cache for a checkpoint. Those long abandoned there are removed."""
    folder = cache.root() / "sweeps"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.glob("*.points"):
            if time.time() - os.path.getmtime(old) > _SECONDS_CACHED:
                old.unlink()
    return folder / f"{name}.points"
