"""The one place where input files are opened and decoded."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from srn import limits
from srn.errors import Fault, LimitError, ModelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class Source:
    """A file to read, and what the user asked of it.

    A reader applies `page` and `parameters`, and passes `notes` on to the model.
    """

    path: Path
    page: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: The file of a PRISM model's properties.
    properties: Path | None = None

    def read_bytes(self) -> bytes:
        """The file's content, if it is within the size limit."""
        try:
            with self.path.open("rb") as file:
                data = file.read(limits.FILE_BYTES + 1)
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
        if len(data) > limits.FILE_BYTES:
            raise LimitError(f"a model file may hold {limits.FILE_BYTES >> 20} MiB at most")
        return data

    def read_text(self, declared: str | None = None) -> str:
        """The file's text with plain line ends. `declared` is an encoding that the file names."""
        text = self._decode(self.read_bytes(), declared).lstrip("\ufeff").rstrip("\x1a")
        if "\0" in text:
            raise ModelError("this is not a text file; save the model as plain text (UTF-8)")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def refuse_page(self) -> None:
        """For formats that hold one model: a choice of page is a mistake."""
        if self.page is not None:
            raise ModelError(f"this file holds one model, so there is no '{self.page}' to choose")

    def _decode(self, data: bytes, declared: str | None) -> str:
        marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        if not marked and data[:200].count(0) > len(data[:200]) // 4:
            marked = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
        if marked:
            try:
                return data.decode(marked)
            except UnicodeError:
                raise ModelError(f"the file starts as {marked} but is not; save it again") from None
        # Text that decodes as UTF-8 is UTF-8, whatever an editor left in its declaration.
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
        try:
            if declared and not declared.lower().startswith("utf"):
                return data.decode(declared)
            text = data.decode("cp1252")
        except (UnicodeError, LookupError):
            message = "cannot tell the encoding of this line; save the file as UTF-8"
            raise ModelError(Fault(message, line=line)) from None
        # Windows code pages agree on digits, signs and quotes, so only letters can be wrong.
        self.notes.append(
            f"line {line} of {self.path.name} is not UTF-8, so the file was read as Windows-1252; "
            "if names look wrong, save it as UTF-8"
        )
        return text
