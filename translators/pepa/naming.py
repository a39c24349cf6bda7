"""How names are spelt in the PEPA that is written."""

from srn.expressions.parser import KEYWORDS
from srn.translators.identifiers import in_ascii

#: Words that some PEPA tool, or srn's own measures, would not take for a name.
RESERVED = ("tau", "infty", "T", "top", "high", "low", "set_default_level", "Stop", *KEYWORDS)


def identifier(text: str, *, process: bool = False) -> str:
    """`text` in ASCII, starting in upper case for a process, else in lower case."""
    word = in_ascii(text[:60]).rstrip("_")
    return (word[0].upper() if process else word[0].lower()) + word[1:]
