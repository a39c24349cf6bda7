"""Fault trees with the usual gate symbols, and block diagrams as wires from left to right."""

from __future__ import annotations

from collections import Counter

from srn.drawing import style
from srn.drawing.sheet import Figure, Sheet, extent
from srn.errors import ModelError, did_you_mean, listing
from srn.expressions.aggregates import mentioned
from srn.expressions.tree import Expr, Name, names_in
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.parts import Parts, complemented
from srn.hierarchy.scopes import Scope

#: What lies deeper than this is drawn apart. More copies than this are drawn as one.
_DEEPEST, _MOST_COPIES = 12, 4
#: The space between figures, that between whole diagrams, and the side of a symbol.
_GAP, _APART, _SYMBOL = 12, 36, 30
_SHARED = {"fillcolor": style.SHADE}
#: Outlines as Bézier curves, in halves of a symbol's side, from the middle of its top.
_DOME = (-1 + 2j, -1 + 2j, -1 + 1j, -1 + 1j, -1 + 0.45j, -0.55, 0, 0.55, 1 + 0.45j, 1 + 1j)
_AND = (*_DOME, 1 + 1j, 1 + 2j, 1 + 2j, 1 + 2j, -1 + 2j, -1 + 2j)
_HOLLOW = (1 + 2j, 0.5 + 1.5j, -0.5 + 1.5j, -1 + 2j)
_OR = (*_HOLLOW, -1 + 1j, -0.8 + 0.4j, 0, 0.8 + 0.4j, 1 + 1j, 1 + 2j)
#: How far down each symbol's stem begins.
_STEMS = {"or": 1.625j, "k_of_n": 1.625j, "xor": 1.925j}


def diagrams_dot(hierarchy: Hierarchy, of: str | None) -> str:
    """The DOT source of one gate or block, or else of all, one below the other."""
    hierarchy.validate()
    names = [name for name, _ in hierarchy._composites()]
    if of is not None and of not in names:
        hint = did_you_mean(of, names) or f"; it has {listing(names) or 'none'}"
        raise ModelError(f"the hierarchy has no gate or block '{of}'{hint}")
    drawing = _Drawing(hierarchy)
    return drawing.source([of] if of else [name for name in names if not drawing.uses[name]])


class _Drawing:
    """A gate or a block is drawn once. Where it comes again, its name refers to that."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._model, self._sheet = hierarchy, Sheet()
        self._scope, self._parts = Scope(hierarchy), Parts()
        every = [part for _, whole in hierarchy._composites() for part in whole.parts]
        self.uses = Counter(name for part in every for name in names_in(part))
        self._things = Counter(self._parts.resolved(self._scope, part)[0] for part in every)
        self._drawn: set[str] = set()
        self._pending: list[str] = []

    def source(self, roots: list[str]) -> str:
        self._pending, corner = roots, 0j
        for name in self._pending:
            if name not in self._drawn:
                figure = (
                    self._tree(Name(name), 0) if name in self._model.gates else self._wired(name)
                )
                figure.put(corner)
                corner += 1j * (figure.size.imag + _APART)
        return str(self._sheet.dot.source)

    def _opens(self, part: Expr, table: str, depth: int) -> bool:
        """Whether a part is to be drawn in full here. What it refers to is drawn later if not."""
        name = mentioned(part)
        if name in getattr(self._model, table) and name not in self._drawn and depth < _DEEPEST:
            self._drawn.add(name)
            return True
        self._pending += (
            n for n in names_in(part) if n in self._model.gates or n in self._model.blocks
        )
        return False

    def _box(self, part: Expr, **look: str) -> Figure:
        thing = self._parts.resolved(self._scope, part)[0]
        if self._things[thing] > 1 and self._parts.support(thing).units:
            look |= _SHARED
        return self._sheet.box(
            style.wrapped(mentioned(part) or style.expression_text(part)), **look
        )

    def _tree(self, part: Expr, depth: int) -> Figure:
        """A part's box, its symbol below that, and then a row of its own parts."""
        sheet, name, box = self._sheet, mentioned(part), self._box(part)
        inner, negated = complemented(part, logical=True)
        kind, mark, notes, below = "", "", [], []
        if self._opens(part, "gates", depth):
            gate = self._model.gates[name]
            kind, below = gate.kind, [self._tree(each, depth + 1) for each in gate.parts]
            k = self._parts.declared(self._scope, part).counts()[0]
            mark = f"{k}/{len(below)}" * (kind == "k_of_n")
        elif negated and (
            mentioned(inner) in self._model.events or mentioned(inner) in self._model.gates
        ):
            kind, below = "not", [self._tree(inner, depth + 1)]
        elif name in self._model.events:
            kind, notes = "circle", style.wrapped(style.expression_text(self._model.events[name]))
        else:
            kind = (
                "triangle" if name in self._model.gates or name in self._model.blocks else "diamond"
            )
        note = extent(notes, style.SMALL_POINTS) if notes else 0j
        span = sum(figure.size.real + _GAP for figure in below) - _GAP
        width = max(box.size.real, _SYMBOL, span, note.real)
        head = box.size.imag + _GAP / 2 + _SYMBOL
        tail = max((figure.size.imag + 2 * _GAP for figure in below), default=note.imag)

        def put(at: complex) -> None:
            box.put(at + (width - box.size.real) / 2)
            foot = at + width / 2 + 1j * head
            sheet.line(at + width / 2 + 1j * box.size.imag, top := foot - 1j * _SYMBOL)
            self._symbol(kind, top, mark)
            if notes:
                sheet.text(foot + 0.5j * note.imag, notes)
            stem, fork = top + _STEMS.get(kind, 2j) * _SYMBOL / 2, foot + 1j * _GAP
            corner = fork - span / 2 + 1j * _GAP
            for figure in below:
                figure.put(corner)
                end = corner + figure.size.real / 2
                sheet.line(stem, fork, end - 1j * _GAP, end)
                corner += figure.size.real + _GAP

        return Figure(width + 1j * (head + tail), put)

    def _symbol(self, kind: str, top: complex, mark: str) -> None:
        sheet, half = self._sheet, _SYMBOL / 2
        if kind in ("circle", "diamond"):
            sheet.shape(top + 1j * half, _SYMBOL * (1 + 1j), [], shape=kind)
        elif kind in ("triangle", "not"):
            tip = 0.5j * (kind == "not")
            sheet.line(*(top + half * corner for corner in (tip, 1 + 2j, -1 + 2j, tip)))
            if tip:
                sheet.shape(top + half * tip / 2, half * abs(tip) * (1 + 1j), [], shape="circle")
        else:
            sheet.curve(*(top + half * point for point in (_AND if kind == "and" else _OR)))
        if kind == "xor":
            sheet.curve(*(top + half * (point + 0.3j) for point in _HOLLOW))
        if mark:
            sheet.text(top + 1.05j * half, [mark])

    def _wired(self, name: str) -> Figure:
        """A whole block diagram, with a lead at each end."""
        return self._in_series([self._block(Name(name), 0)], _APART / 2)

    def _block(self, part: Expr, depth: int) -> Figure:
        """A figure whose wire enters and leaves half way down."""
        name = mentioned(part)
        if not self._opens(part, "blocks", depth):
            refers = name in self._model.blocks or name in self._model.gates
            return self._box(part, style="filled,bold" if refers else "filled")
        block = self._model.blocks[name]
        k, copies = self._parts.declared(self._scope, part).counts()
        shown, title = copies if copies <= _MOST_COPIES else 1, style.shortened(name)
        if shown < copies:
            title += f": {copies:,} of each, {block.kind if block.k is None else 'voting'}"
        inner = [self._block(each, depth + 1) for each in block.parts for _ in range(shown)]
        vote = f"{k}/{len(block.parts) * copies}" * (block.kind == "k_of_n")
        whole = self._in_series(inner) if block.kind == "series" else self._in_parallel(inner, vote)
        return self._framed(whole, title)

    def _in_series(self, figures: list[Figure], lead: float = _GAP) -> Figure:
        height = max(figure.size.imag for figure in figures)

        def put(at: complex) -> None:
            at += 0.5j * height
            for figure in figures:
                self._sheet.line(at, at + lead)
                figure.put(at + lead - 0.5j * figure.size.imag)
                at += lead + figure.size.real
            self._sheet.line(at, at + lead)

        return Figure(sum(f.size.real + lead for f in figures) + lead + 1j * height, put)

    def _in_parallel(self, figures: list[Figure], vote: str) -> Figure:
        width = max(figure.size.real for figure in figures) + 2 * _GAP
        voter = (
            max(_SYMBOL, style.width_of(vote, style.POINTS) + _GAP) + 1j * _SYMBOL if vote else 0j
        )
        stack = sum(figure.size.imag + _GAP for figure in figures) - _GAP
        size = width + 2 * _GAP + voter.real + _GAP * bool(vote) + 1j * max(stack, voter.imag)

        def put(at: complex) -> None:
            sheet, start = self._sheet, at + 0.5j * size.imag
            left, right, end = start + _GAP, start + _GAP + width, start + size.real
            row = left - 0.5j * stack
            for figure in figures:
                margin, wire = (width - figure.size.real) / 2, row + 0.5j * figure.size.imag
                figure.put(row + margin)
                sheet.line(start, left, wire, wire + margin)
                sheet.line(wire + width - margin, wire + width, right, end)
                row += 1j * (figure.size.imag + _GAP)
            if vote:
                sheet.shape(right + _GAP + voter.real / 2, voter, [vote], shape="ellipse")

        return Figure(size, put)

    def _framed(self, figure: Figure, title: str) -> Figure:
        text = extent([title], style.SMALL_POINTS)
        size = max(figure.size.real, text.real + _GAP) + 1j * (
            figure.size.imag + 2 * text.imag + _GAP / 2
        )

        def put(at: complex) -> None:
            sheet, margin, wire = self._sheet, (size - figure.size) / 2, at + 0.5j * size.imag
            corners = at, at + size.real, at + size, at + 1j * size.imag, at
            sheet.line(*corners, color=style.GREY, style="dashed")
            sheet.text(at + text / 2 + _GAP / 4, [title])
            figure.put(at + margin)
            if margin.real:
                sheet.line(wire, wire + margin.real)
                sheet.line(wire + size.real - margin.real, wire + size.real)

        return Figure(size, put)
