"""A PEPA file in the making, in the syntax of the Eclipse plug-in."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from srn.errors import LimitError, listing
from srn.expressions.printer import number_text
from srn.expressions.tree import (
    ONE,
    Expr,
    Name,
    Operator,
    names_in,
    rewrite,
    substitute,
    total,
    walk,
)
from srn.nets.definitions import expanded
from srn.nets.net import Net
from srn.translators.exporting import one_line
from srn.translators.identifiers import Names
from srn.translators.pepa.naming import RESERVED, identifier
from srn.translators.pepa.rates import NamedRates, Spelling

MOST_WRITTEN = 100_000
_WIDTH = 100
# In a measure, this sets a state apart from a parameter of the net with the same name.
_STATE = "state\0"
_LOOPS = (
    "Beware: the plug-in's simple solvers (Gauss-Seidel, Jacobi, CGS) give wrong numbers for any "
    "model with loops. Use its direct solver. Or set {0} to 0.00000000000000000001, and divide the "
    "throughput of a loop by that."
)

#: An action and its rate; None is the passive rate.
Activity: TypeAlias = tuple[str, Expr | None]
#: Activities one after the other, and the state that they end in.
Option: TypeAlias = tuple[Sequence[Activity], str]
#: A piece of the system equation: a name, the actions of a cooperation, a size, or pieces in
#: brackets. Those get no name, as the plug-in cannot derive one that stands for a cooperation.
Piece: TypeAlias = "str | list[str] | Expr | tuple[Piece, ...]"


class _State(NamedTuple):
    options: list[Option]
    remark: str


class Document:
    """Collects definitions, and writes those that the system equation can reach.

    `stems` suggests names for parameters of `net`.
    """

    def __init__(self, net: Net, stems: Mapping[str, str] | None = None) -> None:
        self.net = net
        self.rates = NamedRates(net.parameters, stems or {})
        self.introduction: list[str] = []
        self._measures: dict[str, Expr | None] = {}
        self._reached: set[str] = set()
        self._names = Names([*RESERVED, "idle"], "_")
        self._states: dict[str, _State] = {}
        self._headings: list[tuple[int, str]] = []
        self._system: Sequence[Piece] = ()
        self._written = 0
        self._loop_rate: Expr | None = None

    def process(self, stem: str) -> str:
        """A new name for a process."""
        return self._names.fresh(identifier(stem, process=True))

    def action(self, stem: str) -> str:
        """A new name for an action."""
        return self._names.fresh(identifier(stem))

    def heading(self, text: str) -> None:
        """Put a comment above the states that follow."""
        self._headings.append((len(self._states), text))

    def state(self, name: str, options: Iterable[Option], remark: str = "") -> None:
        """Define a local state as a choice. An option whose first rate is 0 is left out."""
        kept = [
            (activities, target)
            for activities, target in options
            if (rate := activities[0][1]) is None or not self.rates.is_zero(rate)
        ]
        # PEPA has no process that does nothing, and a loop changes no probability.
        self._states[name] = _State(kept or [([("idle", ONE)], name)], remark)
        self._written += max(1, sum(len(activities) for activities, _ in kept))
        if self._written > MOST_WRITTEN:
            raise LimitError(
                f"this model takes more than {MOST_WRITTEN:,} activities in PEPA; "
                "make it smaller, or convert it to a net file"
            )

    def close(self, system: Sequence[Piece]) -> None:
        """Give the system equation, and drop the states that it cannot reach."""
        self._system = pieces = list(_flat(system))
        pending = [piece for piece in pieces if isinstance(piece, str) and piece in self._states]
        for size in (piece for piece in pieces if isinstance(piece, Expr)):
            self.rates.use(size)
        while pending:
            if (name := pending.pop()) not in self._reached:
                self._reached.add(name)
                self._scale_loops(name)
                for activities, target in self._states[name].options:
                    pending.append(target)
                    for rate in (rate for _, rate in activities if rate is not None):
                        self.rates.use(rate)

    def _scale_loops(self, name: str) -> None:
        """Give the loops of a state a common factor, with which a user can slow them."""
        options = self._states[name].options
        for i, (activities, target) in enumerate(options):
            (action, rate), *rest = activities
            if target == name and rate is not None and not rest:
                if self._loop_rate is None:
                    self._loop_rate = self.rates.add("loop_rate", 1)
                    self.introduction.append(_LOOPS.format(self._loop_rate))
                options[i] = [(action, self._loop_rate * rate)], target

    def population(self, weights: Mapping[str, float]) -> Expr:
        """The weighted count of the components in some states, once the document is closed."""
        return total(
            Name(_STATE + state) if weight == 1 else weight * Name(_STATE + state)
            for state, weight in weights.items()
            if weight and state in self._reached
        )

    def restate_measures(self, restate: Callable[[Expr], Expr | None]) -> None:
        """List the net's measures in a comment. `restate` puts a reward or a condition in the
        terms of this file, or gives None if it cannot."""
        for name, measure in expanded("measures", self.net.measures).items():
            operators = [n for n in walk(measure, into_operators=False) if isinstance(n, Operator)]
            restated = {arg: restate(arg) for operator in operators for arg in operator.args}
            known = {old: new for old, new in restated.items() if new is not None}
            self._measures[name] = (
                _with_arguments(measure, known) if len(known) == len(restated) else None
            )

    def text(self) -> str:
        """The whole file."""
        for name in names_in(*(expr for expr in self._measures.values() if expr is not None)):
            if name in self.rates.definitions:
                self.rates.use(Name(name))
        spelling = self.rates.settled()
        rates = [
            f"{spelt} = {spelling.text(self.rates.definitions[name])};"
            for name, spelt in spelling.free.items()
        ]
        blocks = [
            list(self._preamble(spelling)),
            rates,
            *self._sections(spelling),
            [_filled(_joined(self._system, spelling))],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"

    def _preamble(self, spelling: Spelling) -> Iterator[str]:
        title = ": ".join(part for part in (self.net.name, self.net.description) if part)
        paragraphs = [title, *self.introduction]
        if spelling.fixed:
            fixed = (f"{name}={number_text(value)}" for name, value in spelling.fixed.items())
            paragraphs.append(f"Written out, so change them in the source: {listing(fixed, 40)}.")
        if lost := [name for name, expr in self._measures.items() if expr is None]:
            paragraphs.append(f"These measures cannot be read off this file: {listing(lost)}.")
        yield "\n//\n".join(map(_comment, paragraphs))
        if len(lost) < len(self._measures):
            yield "//\n// Measures, each to give as in: srn solve FILE -m 'NAME = EXPRESSION'"
        names = Names([*RESERVED, *spelling.free.values()], "_")
        for name, expr in self._measures.items():
            if expr is not None:
                states = {n: Name(n[len(_STATE) :]) for n in names_in(expr) if n.startswith(_STATE)}
                measure = substitute(spelling.renamed(expr), states)
                yield one_line(f"//   {names.fresh(identifier(name))} = {measure}")

    def _sections(self, spelling: Spelling) -> Iterator[list[str]]:
        states = list(self._states.items())
        ends = [start for start, _ in self._headings[1:]] + [len(states)]
        for (start, heading), end in zip(self._headings, ends, strict=True):
            yield [_comment(heading)] + [
                _definition(name, state, spelling)
                for name, state in states[start:end]
                if name in self._reached
            ]


def _with_arguments(measure: Expr, new: Mapping[Expr, Expr]) -> Expr:
    def leaf(node: Expr) -> Expr:
        if isinstance(node, Operator):
            return Operator(node.op, *(new[arg] for arg in node.args))
        return node

    return rewrite(measure, leaf, into_operators=False)


def _definition(name: str, state: _State, spelling: Spelling) -> str:
    options = [
        "".join(
            f"({action}, {'infty' if rate is None else spelling.text(rate)})."
            for action, rate in activities
        )
        + target
        for activities, target in state.options
    ]
    text = f"{name} = {' + '.join(options)};"
    if len(text) > _WIDTH:
        text = f"{name} = " + f"\n{' ' * len(name)} + ".join(options) + ";"
    return f"{_comment(state.remark)}\n{text}" if state.remark else text


def _flat(pieces: Sequence[Piece]) -> Iterator[Piece]:
    for piece in pieces:
        if not isinstance(piece, tuple):
            yield piece
        elif len(piece) == 1 or len(pieces) == 1:
            yield from _flat(piece)
        else:
            yield from ("(", *_flat(piece), ")")


def _joined(pieces: Sequence[Piece], spelling: Spelling) -> str:
    words = []
    for piece in pieces:
        if isinstance(piece, Expr):
            words.append(f"[{spelling.text(piece)}]")
        elif isinstance(piece, list):
            words.append(f" <{', '.join(piece)}> " if piece else " || ")
        else:
            words.append(str(piece))
    return "".join(words)


def _filled(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="    ", break_long_words=False)


def _comment(text: str) -> str:
    return "\n".join(f"// {line}" for line in textwrap.wrap(one_line(text), _WIDTH - 3)) or "//"
