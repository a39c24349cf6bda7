"""PRISM text as tokens, and a cursor over them."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, NoReturn, TypeVar

from srn.errors import Fault, ModelError, located
from srn.expressions.parser import canonical

T = TypeVar("T")
_TOKEN = re.compile(
    r"""(?P<skip>[\s\u200b\ufeff]+|//.*|/\*(?s:.*?)\*/)
    | (?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*)
    | "(?P<quoted>[^"\n]+)"
    | (?P<sign><=>|=>|->|[<>!]=|\.\.|/\*|.)""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans("“”’′−–‐‑", "\"\"''----")


class Position(NamedTuple):
    """Where a statement stands."""

    file: str
    line: int

    def blamed(self) -> AbstractContextManager[None]:
        """Faults raised inside point here."""
        return located(file=self.file, line=self.line)

    def fail(self, message: str) -> NoReturn:
        """Raise a fault that points here."""
        raise ModelError(Fault(message, file=self.file, line=self.line))


class Token(NamedTuple):
    """`kind` is "name", "number", "quoted", "sign" or "end". Quoted text keeps its quotes."""

    kind: str
    text: str
    line: int


class Cursor:
    """The tokens of `text`, which starts on `line` of `file`."""

    def __init__(self, text: str, file: str, line: int = 1) -> None:
        self.file, self.index = file, 0
        self.tokens: list[Token] = []
        for match in _TOKEN.finditer(canonical(text).translate(_TYPOGRAPHY)):
            if match.lastgroup == "skip":
                line += match[0].count("\n")
            else:
                self.tokens.append(Token(match.lastgroup or "", match[0], line))
        self.tokens.append(Token("end", "", self.tokens[-1].line if self.tokens else line))

    def peek(self, offset: int = 0) -> Token:
        """A token that is yet to be taken."""
        return self.tokens[min(self.index + offset, len(self.tokens) - 1)]

    @property
    def position(self) -> Position:
        """That of the next token."""
        return Position(self.file, self.peek().line)

    def take(self) -> str:
        """The text of the next token."""
        self.index += 1
        return self.peek(-1).text

    def sees(self, *texts: str) -> bool:
        """Whether these tokens come next."""
        return all(self.peek(k).text == text for k, text in enumerate(texts))

    def accept(self, *texts: str) -> bool:
        """Take these tokens, if they come next."""
        found = self.sees(*texts)
        self.index += found * len(texts)
        return found

    def expect(self, *texts: str) -> None:
        """Take these tokens, which must come next."""
        for text in texts:
            if not self.accept(text):
                self.unexpected(f"'{text}'")

    def name(self) -> str:
        """Take an identifier."""
        if self.peek().kind != "name":
            self.unexpected("a name")
        return self.take()

    def quoted(self) -> str:
        """Take a name in quotes, and give it without them."""
        if self.peek().kind != "quoted":
            self.unexpected("a name in double quotes")
        return self.take()[1:-1]

    def several(self, item: Callable[[], T], separator: str = ",") -> list[T]:
        """One `item` or more."""
        found = [item()]
        while self.accept(separator):
            found.append(item())
        return found

    def unexpected(self, wanted: str) -> NoReturn:
        """Refuse the next token."""
        token = self.peek()
        found = "the end" if token.kind == "end" else f"'{token.text[:40]}'"
        after = f" after '{self.peek(-1).text[:40]}'" if self.index else ""
        self.position.fail(f"expected {wanted}{after}, but found {found}")
