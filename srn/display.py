"""How a notebook shows what can be drawn. `srn.drawing` registers the way to draw it."""

from collections.abc import Callable
from typing import Any, ClassVar


class Drawn:
    """Something that displays as a picture."""

    _displays: ClassVar[list[Callable[[Any], dict[str, str]]]] = []

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        return {kind: data for show in self._displays for kind, data in show(self).items()}


def register(show: Callable[[Any], dict[str, str]]) -> None:
    """Have `show` give the notebook its data, by media type."""
    Drawn._displays.append(show)
