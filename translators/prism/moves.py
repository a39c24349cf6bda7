"""A net as guarded moves between tangible markings, for tools that have no immediate transitions.

A move is a timed transition and the immediate firings that follow it, composed symbolically, so
that parameters stay names and the number of moves does not grow with the number of tokens. The
reachability graph says which sequences occur and which tests tell them apart. Where they are
endless or too many, the tangible chain is listed marking by marking.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from srn.errors import LimitError
from srn.expressions.functions import fires, where
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import (
    ONE,
    ZERO,
    Apply,
    Expr,
    Name,
    Number,
    apply,
    names_in,
    substitute,
    total,
)
from srn.markov.operators import Stopped
from srn.nets.definitions import parameter_values
from srn.nets.firing import Command, Commands, outranks
from srn.nets.net import Net
from srn.statespace.graph import explore
from srn.translators.exporting import conjuncts, faultless, negation, outranking

MOST_SEQUENCES = 2_000
MOST_FIRINGS = 40
MOST_LISTED = 50_000
_LARGEST_TABLE = 256

States = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Move:
    """Where every term of `guard` holds, `changes` are added to the places at `rate`.

    `fired` lists the transitions. A move of a listed chain has its one `marking` in their place.
    """

    guard: tuple[Expr, ...]
    rate: Expr
    changes: Mapping[str, Expr]
    fired: tuple[str, ...] = ()
    marking: Mapping[str, float] = field(default_factory=dict)

    @property
    def intensity(self) -> Expr:
        """The rate where the guard holds, and zero elsewhere."""
        return where(apply("and", *self.guard), self.rate, 0) if self.guard else self.rate

    def after(self, expr: Expr) -> Expr:
        """The value that `expr` has after the move, in terms of the marking before it."""
        read = (place for place in names_in(expr) if place in self.changes)
        moved = {place: _collected(Name(place) + self.changes[place]) for place in read}
        return substitute(expr, moved)


class _TangledError(Exception):
    """The immediate firings cannot be written as a short list of sequences."""


class TangibleMoves:
    """The moves of a bounded net, with the most tokens that each place holds and the start."""

    def __init__(self, net: Net) -> None:
        self._values = parameter_values(net.parameters)
        self._graph = graph = explore(net)
        self._tangible = graph.tangible
        self._words = np.asfortranarray(graph.markings.words)  # They are read place by place.
        self._commands = [_faultless(command) for command in Commands(net)]
        self._sequences = 0
        self._truths: dict[Expr, NDArray[np.bool_]] = {}
        self.bounds = dict(
            zip(graph.places, graph.markings[graph.tangible].peaks().tolist(), strict=True)
        )
        timed = [command for command in self._commands if not command.transition.immediate]
        #: What enables each timed transition, before priorities.
        self.enabling = {c.transition.name: self._enabling(c, self._tangible) for c in timed}
        self._timed = {
            command.transition.name: self._first_move(command, above)
            for command, above in zip(timed, outranking(timed), strict=True)
        }
        self.has_dead_markings = bool(graph.dead.any())
        self.starts: list[tuple[float, Mapping[str, int]]] = []
        if graph.vanishing[0]:
            initial = graph.chain().initial
            self.starts = [
                (float(initial[i]), graph.marking(self._tangible[i]))
                for i in np.flatnonzero(initial)
            ]
        try:
            self.moves, self.listed = list(self._composed()), False
        except _TangledError:
            self.moves, self.listed = list(self._listed()), True

    def firing_rate(self, transition: str) -> Expr:
        """`fires(transition)` as an expression of the marking."""
        if transition in self._timed:
            return self._timed[transition].intensity
        if self.listed:
            rates = self._graph.evaluate(fires(transition))[self._tangible]
            return total(
                Move(self._exactly(self._tangible[i]), Number(rates[i]), {}).intensity
                for i in np.flatnonzero(rates)
            )
        counts = ((move.fired.count(transition), move) for move in self.moves)
        return simplify(total(count * move.intensity for count, move in counts if count))

    def settled(self, goal: Expr, reward: Expr) -> Expr:
        """`goal`, or one marking of each closed class that never meets it and earns no `reward`.

        PRISM's reward is infinite unless its target is sure to be reached, and ours is not.
        """
        chain = self._graph.chain()
        met, earning = (self._graph.evaluate(e)[self._tangible] != 0 for e in (goal, reward))
        stopped = Stopped(chain.rates, chain.initial, met)
        if not stopped.may_last:
            return goal
        recurrent = np.flatnonzero(stopped.ended.recurrent[:-1])
        states, classes = stopped.states[recurrent], stopped.ended.classes[recurrent]
        idle = ~np.isin(classes, classes[earning[states]])
        chosen = states[idle][np.unique(classes[idle], return_index=True)[1]]
        if len(chosen) > MOST_LISTED:
            raise LimitError(f"its goal may be missed in more than {MOST_LISTED:,} ways")
        ends = [apply("and", *self._exactly(state)) for state in self._tangible[chosen]]
        return apply("or", goal, *ends) if ends else goal

    def _holds(self, condition: Expr, states: States) -> NDArray[np.bool_]:
        """`condition` in each of `states`. Its terms recur, so each is evaluated once and kept."""
        negated = isinstance(condition, Apply) and condition.op == "not"
        holds = np.ones(len(states), np.bool_)
        for term in conjuncts(condition.args[0] if negated else condition):
            if term not in self._truths:
                self._truths[term] = self._truth(term)
            holds &= self._truths[term][states]
        return ~holds if negated else holds

    def _truth(self, term: Expr) -> NDArray[np.bool_]:
        """`term` in every marking. Most terms read a place or two, and a small table is quicker."""
        places = [name for name in names_in(term) if name in self.bounds]
        markings = self._graph.markings
        columns = [markings.layout.column(self._words, markings.positions[p]) for p in places[:8]]
        shape = [int(column.max()) + 1 for column in columns]
        if not 0 < len(places) <= 8 or math.prod(shape) > _LARGEST_TABLE:
            return abs(self._graph.evaluate(term)) > 0
        bound, table = simplify(term, self._values), np.empty(shape, np.bool_)
        for tokens in np.ndindex(*shape):
            table[tokens] = abs(evaluate(bound, dict(zip(places, tokens, strict=True)))) > 0
        return table[tuple(columns)]

    def _enabling(self, command: Command, states: States) -> list[Expr]:
        """The terms of the command's condition, and a test of its rate if `states` need one."""
        guard = command.transition.guard
        idle = {made >= 0 for made in command.transition.outputs.values()}
        skipped = {*conjuncts(guard), *(Name(p) >= Name(p) for p in command.transition.inputs)}
        terms = [
            term
            for term in conjuncts(command.condition)
            if term not in skipped and not (term in idle and self._holds(term, states).all())
        ]
        terms += [guard] if conjuncts(guard) else []  # Whole, as it may be a formula with a name.
        positive = simplify(command.rate > 0, self._values)
        if positive is not ONE and self._holds(command.condition & ~positive, states).any():
            terms.append(simplify(command.rate > 0))
        return terms

    def _first_move(self, command: Command, above: list[Command]) -> Move:
        name = command.transition.name
        unrivalled = (~apply("and", *self.enabling[other.transition.name]) for other in above)
        return Move((*self.enabling[name], *unrivalled), command.rate, command.changes, (name,))

    def _composed(self) -> Iterator[Move]:
        graph = self._graph
        if not graph.vanishing.any():
            yield from self._timed.values()
            return
        for index, command in enumerate(self._commands):
            if not command.transition.immediate:
                reached = np.unique(graph.targets[graph.fired == index])
                yield from self._continued(self._timed[command.transition.name], reached)

    def _continued(self, move: Move, states: States) -> Iterator[Move]:
        """The moves that begin with `move`, which leads to `states` and to no other marking."""
        graph = self._graph
        busy = states[graph.vanishing[states]]
        if not len(busy):
            yield move
            return
        self._sequences += 1
        if self._sequences > MOST_SEQUENCES or len(move.fired) > MOST_FIRINGS:
            raise _TangledError
        counts = (graph.offsets[busy + 1] - graph.offsets[busy]).astype(np.intp)
        sources = np.repeat(busy, counts)
        firsts = graph.offsets[busy].astype(np.intp) - (np.cumsum(counts) - counts)
        edges = np.repeat(firsts, counts) + np.arange(len(sources))
        fired = graph.fired[edges]
        commands = {int(index): self._commands[index] for index in np.unique(fired)}
        tests = {
            index: apply("and", *self._deciding(self._enabling(command, states), states))
            for index, command in commands.items()
        }
        if len(busy) < len(states):
            yield _narrowed(move, [negation(test) for test in tests.values()])
        for index, command in commands.items():
            where_fired = sources[fired == index]
            higher = [negation(tests[k]) for k, c in commands.items() if outranks(c, command)]
            step = _narrowed(move, self._deciding([tests[index], *higher], states))
            rivals = np.bincount(fired[np.isin(sources, where_fired)])
            if np.count_nonzero(rivals) > 1:
                weights = (
                    commands[k].rate
                    if count == len(where_fired)
                    else where(tests[k], commands[k].rate, 0)
                    for k, count in enumerate(rivals)
                    if count
                )
                share = move.after(command.rate / total(weights))
                step = replace(step, rate=step.rate * share)
            changes = dict(move.changes)
            for place, change in command.changes.items():
                changes[place] = _collected(changes.get(place, ZERO) + move.after(change))
            step = replace(
                step,
                changes={place: change for place, change in changes.items() if change is not ZERO},
                fired=(*move.fired, command.transition.name),
            )
            yield from self._continued(step, np.unique(graph.targets[edges[fired == index]]))

    def _deciding(self, terms: list[Expr], states: States) -> list[Expr]:
        """The parts of `terms` that fail somewhere in `states`."""
        parts = conjuncts(apply("and", *terms))
        return [part for part in parts if not self._holds(part, states).all()]

    def _listed(self) -> Iterator[Move]:
        if len(self._tangible) > MOST_LISTED:
            raise LimitError(
                "the immediate transitions loop or interleave, so PRISM needs one command for each "
                f"of {len(self._tangible):,} tangible markings; the limit is {MOST_LISTED:,}"
            )
        generator = self._graph.chain().generator.tocsr()
        markings = [self._graph.marking(state) for state in self._tangible]
        for row, before in enumerate(markings):
            guard = self._exactly(self._tangible[row])
            entries = slice(generator.indptr[row], generator.indptr[row + 1])
            rates = dict(zip(generator.indices[entries], generator.data[entries], strict=True))
            leaving = {column: rate for column, rate in rates.items() if column != row and rate > 0}
            for column, rate in (leaving or {row: 1.0}).items():  # Every marking gets a command.
                after = markings[column]
                changes = {p: Number(after[p] - n) for p, n in before.items() if after[p] != n}
                yield Move(guard, Number(rate), changes, marking=before)

    def _exactly(self, state: int) -> tuple[Expr, ...]:
        marking = self._graph.marking(state)
        return tuple(Name(place) == marking[place] for place, most in self.bounds.items() if most)


def _faultless(command: Command) -> Command:
    """Exploration has shown that no reachable marking is faulty, so the tests for it can go."""
    if isinstance(command.rate, Number) and not 0 <= command.rate.value < math.inf:
        command = replace(command, condition=ZERO, rate=ZERO)
    changes = {place: _collected(faultless(change)) for place, change in command.changes.items()}
    return Command(
        command.transition.mapped(faultless),
        faultless(command.condition),
        faultless(command.rate),
        {place: change for place, change in changes.items() if change is not ZERO},
    )


def _narrowed(move: Move, terms: list[Expr]) -> Move:
    """`move`, where `terms` hold after it."""
    return replace(move, guard=(*move.guard, *(simplify(move.after(term)) for term in terms)))


def _collected(expr: Expr) -> Expr:
    """A sum of whole numbers with its like terms collected."""
    counts: Counter[Expr] = Counter()
    constant, pending = 0.0, [(expr, 1)]
    while pending:
        term, sign = pending.pop()
        if isinstance(term, Number):
            constant += sign * term.value
        elif isinstance(term, Apply) and term.op in ("+", "neg"):
            pending += [(arg, sign if term.op == "+" else -sign) for arg in reversed(term.args)]
        else:
            counts[term] += sign
    terms = (-simplify(-n * t) if n < 0 else n * t for t, n in counts.items() if n)
    return simplify(total((*terms, constant)))
