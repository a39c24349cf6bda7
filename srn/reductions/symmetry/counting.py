"""A net in which one family of copies is counted: a place for each local state of a copy.

Its chain is the exact lumping of the net's own under all permutations of the copies (Sanders and
Meyer, IEEE J. Sel. Areas Commun. 9(1), 1991). The local states are those that a copy could reach
if everything around it allowed.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import count, product
from typing import Any, NamedTuple

from srn.expressions.functions import where
from srn.expressions.tree import (
    CONSTANT_ROLES,
    ONE,
    ZERO,
    Activity,
    Expr,
    Name,
    Number,
    Operator,
    total,
    walk,
)
from srn.nets.elements import ARC_KINDS, Place, Transition
from srn.nets.firing import UNDEFINED, Command, command_of, marking_text
from srn.nets.net import Net
from srn.reductions.symmetry.expressions import (
    MOST_BINDINGS,
    Binding,
    Counted,
    State,
    scaled,
    times,
)
from srn.reductions.symmetry.family import Family, Orbit
from srn.reductions.symmetry.terms import UncountableError

#: The most local states of a copy.
_MOST_STATES = 512
#: Where only its surroundings bound a copy, so many local states are tried, and times more.
FIRST_STATES, _MORE_STATES = 8, 4
#: Counting may make the net so many times longer than the factor by which it saves states.
_LONGER = 4


def wider(most_states: int) -> int | None:
    """The number of local states to try next, if there can be more."""
    return most_states * _MORE_STATES if most_states < _MOST_STATES else None


class _Move(NamedTuple):
    """An orbit of transitions. `parts` holds the arcs to each bound copy, then to any other."""

    orbit: Orbit
    transition: Transition
    parts: list[Command | None]
    rate: int
    members: list[str]


class Counting:
    """The counted `net`. A copy with too many local states is `cut` to `most_states`.

    Leaving those is a fault in `net`, and so is a second copy in a state that is `clocked`.
    """

    def __init__(self, family: Family, most_states: int) -> None:
        self.family, self.terms = family, family.terms
        self._rough = Counted(family, None)
        self._copies = [[self._name(copy[k]) for k in self._rough.places] for copy in family.copies]
        self._local = {place for copy in self._copies for place in copy}
        #: The parameters that stand for each other. The counted net uses the first of each.
        self.parameters = [
            [self._name(leaf) for leaf in role]
            for k, role in enumerate(zip(*family.copies, strict=True))
            if k not in self._rough.places
        ]
        by_term: dict[int, list[Transition]] = {}
        for name, term in self.terms.transitions.items():
            by_term.setdefault(term, []).append(self.terms.net.transitions[name])
        orbits = [*family.orbits(self.terms.transitions.values(), 0)][::-1]
        moves = [self._move(orbit, by_term) for orbit in orbits]
        states = self._local_states(moves)
        self.cut = len(states) > _MOST_STATES
        states = states[:most_states] if self.cut else states
        n, m = family.size, len(states)
        #: The logarithm of the markings for each class, if all can be reached.
        self.gain = n * math.log(m) - math.log(math.comb(n + m - 1, n))
        self.net = self._places(states)
        #: For each transition of `net`, those that it stands for.
        self.members: dict[str, list[str]] = {}
        #: The counters of the states in which a general delay runs, and its transition.
        self.clocked: dict[str, str] = {}
        for move in moves:
            self._add(move)
        for t in self.net.transitions.values():
            for place in self.clocked.keys() & t.inputs.keys():
                if t.name != self.clocked[place] and t.inputs[place] is not t.outputs.get(place):
                    raise UncountableError
        growth = len(self.net.transitions) / max(len(self.terms.transitions), 1) / _LONGER
        if growth > 1 and math.log(growth) > self.gain:
            raise UncountableError

    def weights(self, inner: Mapping[str, Fraction]) -> dict[str, Fraction]:
        """For each counter, how many markings one copy in it stands for, up to a common factor.

        `inner` gives the same for the counters of the net before.
        """
        weights = {place: weight for place, weight in inner.items() if place not in self._local}
        for state, counter in self._counters.items():
            held = ((p, k) for p, k in zip(self._copies[0], state, strict=True) if p in inner)
            weights[counter.name] = math.prod(
                (inner[p] ** k / math.factorial(k) for p, k in held), start=Fraction(1)
            )
        return weights

    def counts(self, marking: Mapping[str, int]) -> dict[str, int]:
        """The marking of `net` that stands for one of the net before."""
        states = Counter(tuple(marking[place] for place in copy) for copy in self._copies)
        counts = {counter.name: states[state] for state, counter in self._counters.items()}
        return counts | {p: tokens for p, tokens in marking.items() if p not in self._local}

    def spans(self, spans: Mapping[str, tuple[int, int]]) -> dict[str, tuple[int, int]]:
        """The fewest and the most tokens in the places of the net before, from those in `net`."""
        seen = [state for state, counter in self._counters.items() if spans[counter.name][1]]
        own = [(min(tokens), max(tokens)) for tokens in zip(*seen, strict=True)]
        return {**spans, **{p: s for copy in self._copies for p, s in zip(copy, own, strict=True)}}

    def translated(self, operator: Operator, averaged: bool) -> Expr:
        """An operator on the counted net. If `averaged`, a reward may name some of the copies.

        Its mean is then that over all choices of copies, since these are all alike.
        """
        args = dict(operator.arguments)
        for key, arg in args.items():
            if key in CONSTANT_ROLES:
                named = (self.terms.of(n) for n in walk(arg) if isinstance(n, Name))
                if not averaged and any(term in self.family.owners for term in named):
                    raise UncountableError
            elif key != "reward" or not averaged:
                if self.family.level(term := self.terms.of(arg)):
                    raise UncountableError
                args[key] = self.counted(term)
                # Twin transitions become one, whose firings they share only in the mean.
                if key == "quantity" and any(isinstance(n, Activity) for n in walk(args[key])):
                    terms = self.terms.transitions.values()
                    if len(set(terms)) < len(terms):
                        raise UncountableError
        if not (averaged and "reward" in args):
            return Operator(operator.op, *args.values())
        return total(
            scaled(factor * Operator(operator.op, *(args | {"reward": reward}).values()), share)
            for factor, reward, share in self._means(self.terms.of(args["reward"]))
        )

    def _means(self, term: int) -> Iterator[tuple[Expr, Expr, Fraction]]:
        """Rewards, each with two factors, whose means add up to that of `term`."""
        family, counted = self.family, self.counted
        if not family.level(term):
            yield ONE, counted(term), Fraction(1)
        elif self.terms.ops[term] == "+":
            for arg in self.terms.args[term]:
                yield from self._means(arg)
        elif found := counted.orbit_firings(term):
            yield ONE, found[0], Fraction(1, found[1])
        else:
            level = family.level(term := family.fronted(term))
            share = Fraction(1, math.perm(family.size, level))
            for value, choices in counted.tally(term, (), level).items():
                # Counts are exact. Kept apart from factors, they keep the digits of a complement.
                if isinstance(value, Number) and math.isfinite(value.value):
                    yield from [(value, choices, share)] * (value is not ZERO)
                else:
                    yield ONE, times(choices, value), share

    def _name(self, leaf: int) -> str:
        node = self.terms.leaves[leaf]
        assert isinstance(node, Name)
        return node.name

    def _move(self, orbit: Orbit, by_term: Mapping[int, list[Transition]]) -> _Move:
        net = self.terms.net
        # Where priorities differ, their order does not matter; but one delay's steps must agree.
        members = [t for member in orbit.members for t in by_term[member]]
        priority = max(t.priority for t in members)
        transition = replace(by_term[orbit.term][0], priority=priority)
        parts: list[Command | None] = []
        for places in self._copies[: orbit.level + 1]:
            arcs = _arcs(transition, places)
            part = replace(transition, guard=ONE, servers=ONE, **arcs)
            parts.append(command_of(net, part) if any(arcs.values()) else None)
        parts += [None] * (orbit.level == self.family.size)
        rate = transition.rate if transition.servers is ONE else command_of(net, transition).rate
        return _Move(orbit, transition, parts, self.terms.of(rate), [t.name for t in members])

    def _step(
        self, counted: Counted, move: _Move, binding: Binding, copy: int
    ) -> tuple[Expr, State]:
        """Whether the arcs to one of the bound copies let a transition fire, and its next state."""
        if not (part := move.parts[copy]):
            return ONE, binding[copy]
        if (condition := counted(self.terms.of(part.condition), binding)) is ZERO:
            return ZERO, binding[copy]
        state = list(binding[copy])
        for k, place in enumerate(self._copies[copy]):
            change = counted(self.terms.of(part.changes.get(place, ZERO)), binding)
            if not isinstance(change, Number) or change.value % 1 or state[k] + change.value < 0:
                raise UncountableError
            state[k] += int(change.value)
        return condition, tuple(state)

    def _firing(self, counted: Counted, move: _Move, binding: Binding) -> tuple[Expr, Binding]:
        """The condition on the bound copies, and their next states."""
        guard = counted(self.terms.of(move.transition.guard), binding)
        if guard is ZERO or counted(move.rate, binding) is ZERO:
            return ZERO, binding
        steps = [self._step(counted, move, binding, copy) for copy in range(len(binding))]
        condition = counted.folded("and", [*(holds for holds, _ in steps), guard])
        return condition, tuple(state for _, state in steps)

    def _local_states(self, moves: list[_Move]) -> list[State]:
        """They are found breadth first, up to more than `_MOST_STATES`."""
        places = self.family.copies[0]
        colours: list[Any] = [self.terms.colours[places[k]] for k in self._rough.places]
        states = [tuple(int(tokens) for tokens, _ in colours)]
        seen = set(states)
        moves = [move for move in moves if any(part and part.changes for part in move.parts)]
        for known, newest in enumerate(states, 1):
            for move in moves:
                level, every = move.orbit.level, bool(move.parts[-1])
                if known ** (level + every) > MOST_BINDINGS:
                    return states + [newest] * _MOST_STATES
                for binding in _including(newest, states[:known], level + every):
                    condition, after = self._firing(self._rough, move, binding[:level])
                    if condition is not ZERO:
                        if every:
                            after += (self._step(self._rough, move, binding, level)[1],)
                        states += (new := [s for s in dict.fromkeys(after) if s not in seen])
                        seen.update(new)
            if len(states) > _MOST_STATES:
                break
        return states

    def _places(self, states: list[State]) -> Net:
        old = self.terms.net
        net = Net(old.name)
        net._parameters.update(old.parameters)
        for name, term in zip(old.places, self.terms.places, strict=True):
            if name not in self._local:
                bounds: Any = self.terms.colours[term]
                tokens, capacity = bounds
                net.place(name, tokens, capacity)
        self._counters: dict[State, Name] = {}
        numbers = count(1)
        for state in dict.fromkeys(states):
            names = (f"#{k}{marking_text(self._copies[0], state)}" for k in numbers)
            name = next(n for n in names if n not in old.places and n not in old.parameters)
            net._places[name] = Place(name, ZERO if self._counters else Number(self.family.size))
            self._counters[state] = Name(name)
        self.counted = Counted(self.family, self._counters)
        return net

    def _add(self, move: _Move) -> None:
        """Add a transition for each way to bind the copies of a move."""
        counted, old, names = self.counted, move.transition, list[str]()
        shared = _arcs(old, {p for kind in ARC_KINDS for p in getattr(old, kind)} - self._local)
        fresh = (f"{old.name} #{k}" if k > 1 else old.name for k in count(1))
        for binding, choices in counted.bindings((), move.orbit.level):
            condition, after = self._firing(counted, move, binding)
            if condition is ZERO:
                continue
            flows: list[tuple[State, State, Expr]] = [
                (s, t, ONE) for s, t in zip(binding, after, strict=True)
            ]
            conditions = [condition]
            if move.parts[-1]:
                conditions += (self._counters[s] >= binding.count(s) for s in set(binding))
                for state in self._counters:
                    holds, target = self._step(counted, move, (*binding, state), len(binding))
                    free = counted.free(state, binding)
                    conditions.append(counted.folded("or", [free == 0, holds]))
                    flows += [(state, target, free)] * (target != state)
            conditions += (
                where(k > 0, UNDEFINED, 1) for _, t, k in flows if t not in self._counters
            )
            new = replace(old, rate=ONE, guard=ONE, servers=ONE, **shared).mapped(
                lambda expr, binding=binding: counted(self.terms.of(expr), binding)  # type: ignore[misc]
            )
            share = counted.share(move.orbit, 0)
            if old.delay:
                self._check_delay(move, binding, bool(names))
                conditions.append(where(choices > 1, UNDEFINED, 1) if binding else ONE)
                servers = counted(self.terms.of(old.servers), binding)
                new = replace(new, servers=servers)
            else:
                rate = counted.folded("*", [counted(move.rate, binding), choices])
                new = replace(new, rate=scaled(rate, share))
            names.append(next(n for n in fresh if n == old.name or n not in self.terms.transitions))
            self.net._transitions[names[-1]] = replace(
                new,
                name=names[-1],
                guard=counted.folded("and", conditions),
                inputs={**self._flow((s, k) for s, _, k in flows), **new.inputs},
                outputs={**self._flow((t, k) for _, t, k in flows), **new.outputs},
            )
        self.members |= dict.fromkeys(names, move.members)
        counted.firings |= dict.fromkeys(move.orbit.members, (names, move.orbit.size))

    def _flow(self, amounts: Iterable[tuple[State, Expr]]) -> dict[str, Expr]:
        parts: dict[str, list[Expr]] = {}
        for state, amount in amounts:
            if state in self._counters:
                parts.setdefault(self._counters[state].name, []).append(amount)
        return {place: self.counted.folded("+", each) for place, each in parts.items()}

    def _check_delay(self, move: _Move, binding: Binding, again: bool) -> None:
        """A clock is one copy's. So it must run in one local state, which only its firing ends."""
        arcs, name = any(move.parts), move.transition.name
        single = move.orbit.size == (self.family.size if binding else 1) and len(binding) <= 1
        if again or not single or (move.transition.servers is not ONE and (arcs or binding)):
            raise UncountableError
        if binding and self.clocked.setdefault(self._counters[binding[0]].name, name) != name:
            raise UncountableError


def _arcs(transition: Transition, places: Iterable[str]) -> dict[str, Any]:
    """The arcs of each kind to some of the places."""
    chosen = set(places)
    return {
        kind: {p: m for p, m in getattr(transition, kind).items() if p in chosen}
        for kind in ARC_KINDS
    }


def _including(newest: State, states: list[State], length: int) -> Iterator[Binding]:
    """The bindings in which `newest`, the last of `states`, stands at least once."""
    for k in range(length):
        yield from product(*[states[:-1]] * k, [newest], *[states] * (length - k - 1))
