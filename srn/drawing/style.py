"""What all pictures share: their look, and labels in which any text stays text."""

from __future__ import annotations

import html
import textwrap
import unicodedata
from collections.abc import Iterable

from graphviz import Digraph, nohtml

from srn.expressions.tree import Expr, fold
from srn.tables import spelt_out

INK, FAINT, GREY, PAPER, SHADE = "#1a1a1a", "#5c6470", "#aab1bb", "#ffffff", "#f4c7bd"
FONT = "Helvetica"
POINTS, SMALL_POINTS = 11, 9

_LONGEST_NAME, _WIDTH, _MOST_LINES = 80, 30, 4
_MOST_TERMS = 2000


def canvas(vertical: bool, edges: int, **attributes: str) -> Digraph:
    """An empty picture, whose layout takes the less care the more `edges` it will have."""
    if edges > 150:
        attributes |= {"nslimit": "2", "nslimit1": "2", "mclimit": "0.3"}
    text = {"fontname": FONT, "fontcolor": INK, "fontsize": str(POINTS)}
    return Digraph(
        graph_attr={"rankdir": "TB" if vertical else "LR", "pad": "0.1", **text, **attributes},
        node_attr={"color": INK, "style": "filled", "fillcolor": PAPER, **text},
        edge_attr={"color": INK, "arrowsize": "0.7", **text, "fontsize": str(SMALL_POINTS)},
    )


def cluster(number: int, name: str) -> Digraph:
    """A frame round the parts of an included net or a submodel."""
    look = {"style": "rounded,filled", "color": GREY, "fillcolor": "#f5f7fa", "margin": "8"}
    title = {"label": label([shortened(name)]), "labeljust": "l", "fontcolor": FAINT}
    return Digraph(f"cluster_{number}", graph_attr=look | title)


def label(lines: Iterable[str]) -> str:
    """A plain label. Graphviz reads entities and backslashes in it, so both are escaped."""
    text: str = nohtml("\\n".join(_visible(line).replace("&", "&amp;") for line in lines))
    return text


def markup(text: str) -> str:
    """`text` for use inside an HTML-like label."""
    return html.escape(_visible(text), quote=False)


def _visible(text: str) -> str:
    return spelt_out(text).replace("\\", "\\\\")


def shortened(name: str) -> str:
    """`name`, without its middle if it is absurdly long."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def wrapped(text: str) -> list[str]:
    """`text` as a few short lines."""
    return textwrap.wrap(
        spelt_out(text[: 2 * _WIDTH * _MOST_LINES]),
        _WIDTH,
        max_lines=_MOST_LINES,
        placeholder=" …",
        break_on_hyphens=False,
    )


def expression_text(expr: Expr) -> str:
    """`expr` as text. Shared parts can make that exponentially long, so it is measured first."""
    terms = fold(expr, lambda _, sizes: min(1 + sum(sizes), _MOST_TERMS))
    return str(expr) if terms < _MOST_TERMS else "…"


def width_of(text: str, points: int) -> int:
    """About the most points that `text` takes, in any likely font."""
    wide = sum(c in "MWmw@%" or unicodedata.east_asian_width(c) in "WF" for c in text)
    return round(points * 0.62 * (len(text) + 0.7 * wide))
