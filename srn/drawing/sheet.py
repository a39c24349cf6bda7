"""A picture whose every position is ours. Graphviz only renders it, as it has no gate symbols.

Positions and sizes are in points, as x + y * 1j, with y downwards.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from srn.drawing import limits, style
from srn.errors import LimitError

ADVICE = "draw one gate or block with --of"
_INCH, _LINE, _PADDING = 72, 14, 14 + 10j


class Figure(NamedTuple):
    """Something of a known `size`, which `put` draws with its top left corner at a point."""

    size: complex
    put: Callable[[complex], None]


class Sheet:
    """Labelled shapes and strokes."""

    def __init__(self) -> None:
        self.dot = style.canvas(True, 0, layout="nop2", outputorder="edgesfirst")
        self.dot.node("pen", "", pos="0,0", shape="point", style="invis")
        self._shapes = self._boxes = 0

    def box(self, lines: Sequence[str], **look: str) -> Figure:
        """Text in a box that fits it."""
        self._boxes += 1
        if self._boxes > limits.NODES:
            raise LimitError(f"a picture may have {limits.NODES:,} boxes; {ADVICE}")
        size = extent(lines, style.POINTS) + _PADDING
        return Figure(size, lambda at: self.shape(at + size / 2, size, lines, shape="box", **look))

    def shape(self, centre: complex, size: complex, lines: Sequence[str], **look: str) -> None:
        """A Graphviz node."""
        self._shapes += 1
        sides = {"width": f"{size.real / _INCH:.3f}", "height": f"{size.imag / _INCH:.3f}"}
        place = {"pos": _point(centre), "fixedsize": "shape", "margin": "0"}
        self.dot.node(f"n{self._shapes}", style.label(lines), **sides, **place, **look)

    def text(self, centre: complex, lines: Sequence[str]) -> None:
        """Small print."""
        look = {"fontsize": str(style.SMALL_POINTS), "fontcolor": style.FAINT, "style": ""}
        self.shape(centre, extent(lines, style.SMALL_POINTS), lines, shape="none", **look)

    def curve(self, *points: complex, **look: str) -> None:
        """A chain of cubic Bézier curves."""
        self.dot.edge("pen", "pen", pos=" ".join(map(_point, points)), dir="none", **look)

    def line(self, *corners: complex, **look: str) -> None:
        """Straight strokes."""
        self.curve(corners[0], *(p for a, b in pairwise(corners) for p in (a, b, b)), **look)


def extent(lines: Sequence[str], points: int) -> complex:
    """The room that some text needs."""
    return max(style.width_of(line, points) for line in lines) + 1j * _LINE * len(lines)


def _point(at: complex) -> str:
    return f"{at.real:.1f},{-at.imag:.1f}"
