"""Expressions about copies, written in terms of how many copies are in each local state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import TypeAlias

from srn.expressions.functions import where
from srn.expressions.precise import as_typed
from srn.expressions.scalar import precisely, reduced
from srn.expressions.tree import (
    COMPARISONS,
    INFINITY,
    ONE,
    ZERO,
    Activity,
    Expr,
    Name,
    Number,
    apply,
    total,
    walk,
)
from srn.reductions.symmetry.family import MOST_LEVELS, Family, Orbit
from srn.reductions.symmetry.terms import COMMUTATIVE, UncountableError

#: The tokens in the places of one copy, and the local states of the first few copies.
State: TypeAlias = tuple[int, ...]
Binding: TypeAlias = tuple[State, ...]
#: The most combinations of local states that one term is written out for.
MOST_BINDINGS = 20_000
_UNKNOWN = Name("")
_KEEP_FINITE = ("neg", "not", "if", *COMMUTATIVE, *COMPARISONS)
_NEUTRAL = {"+": ZERO, "*": ONE, "and": ONE, "or": ZERO, "min": INFINITY, "max": -INFINITY}


class Counted:
    """`counters` has a place for each local state. Without it, sums over copies are unknown."""

    def __init__(self, family: Family, counters: Mapping[State, Name] | None) -> None:
        self.family, self.terms, self.counters = family, family.terms, counters
        first = family.copies[0]
        #: The positions of the places in a copy. The rest are parameters.
        self.places = [k for k, leaf in enumerate(first) if leaf < len(self.terms.places)]
        self._slots = {k: slot for slot, k in enumerate(self.places)}
        #: For the term of each transition, the new ones of its orbit, and the orbit's size.
        self.firings: dict[int, tuple[list[str], int]] = {}
        #: Whether copies' own parameters are compared, so that a derivative may have a corner.
        self.compares_parameters = False
        self._done: dict[tuple[int, Binding], Expr] = {}
        self._constants: set[Expr] = set()

    def __call__(self, term: int, binding: Binding = ()) -> Expr:
        """The value of `term` when the first copies are in the states of `binding`."""
        if owner := self.family.owners.get(term):
            copy, position = owner
            if position not in self._slots:  # The first copy's parameters stand for all.
                return self.terms.leaves[self.family.copies[0][position]]
            if copy >= len(binding):
                raise UncountableError
            return Number(binding[copy][self._slots[position]])
        if (level := self.family.level(term)) > min(len(binding), MOST_LEVELS):
            raise UncountableError
        if (key := (term, binding[:level])) not in self._done:
            self._done[key] = self._written(*key)
        return self._done[key]

    def bindings(self, bound: Binding, more: int) -> Iterator[tuple[Binding, Expr]]:
        """Each way to bind `more` copies, and how many choices of copies are in those states."""
        assert self.counters is not None
        if len(self.counters) ** more > MOST_BINDINGS:
            raise UncountableError
        for states in product(self.counters, repeat=more):
            binding = bound + states
            free = (self.free(s, binding[:k]) for k, s in enumerate(states, len(bound)))
            yield binding, apply("*", *free)

    def free(self, state: State, binding: Binding) -> Expr:
        """How many of the copies that are not bound are in `state`."""
        assert self.counters is not None
        taken = binding.count(state)
        return self.counters[state] - taken if taken else self.counters[state]

    def share(self, orbit: Orbit, bound: int) -> Fraction:
        """The members of an orbit for each choice of copies: a half, for unordered pairs."""
        return Fraction(orbit.size, math.perm(self.family.size - bound, orbit.level - bound))

    def tally(self, term: int, bound: Binding, more: int) -> dict[Expr, Expr]:
        """Each value of `term`, and how many choices of `more` copies give it."""
        counts: dict[Expr, list[Expr]] = {}
        for binding, count in self.bindings(bound, more):
            counts.setdefault(self(term, binding), []).append(count)
        return {value: total(parts) for value, parts in counts.items()}

    def orbit_firings(self, term: int) -> tuple[Expr, int] | None:
        """For a multiple of `fires(T)`: its sum over the orbit of T, and the size of that."""
        op, args = self.terms.ops[term], self.terms.args[term]
        if op == "fires":
            if args[0] not in self.firings:
                raise UncountableError
            names, size = self.firings[args[0]]
            return total(Activity("fires", name) for name in names), size
        for k, arg in enumerate(
            args[: 1 if op == "/" else None] if op in ("*", "/", "neg") else ()
        ):
            if self.family.level(arg) and (found := self.orbit_firings(arg)):
                factors = [found[0] if j == k else self(other) for j, other in enumerate(args)]
                return apply(op, *factors), found[1]
        return None

    def folded(self, op: str, args: Sequence[Expr]) -> Expr:
        """An operation, worked out as far as that loses no digit."""
        if all(isinstance(arg, Number) or arg in self._constants for arg in args):
            value = precisely(expr := apply(op, *args), {})
            if not value.is_finite() or value == as_typed(float(value)):
                return Number(float(value))
            self._constants.add(expr)
            return expr
        if op == "*" and any(arg is ZERO for arg in args) and all(map(_is_finite, args)):
            return ZERO
        return reduced(op, list(args))

    def _written(self, term: int, binding: Binding) -> Expr:
        op, args = self.terms.ops[term], self.terms.args[term]
        if term in self.terms.leaves:
            return self.terms.leaves[term]
        if op == "fires":
            if binding or not (found := self.orbit_firings(term)):
                raise UncountableError
            return scaled(found[0], Fraction(1, found[1]))
        if op not in COMMUTATIVE:
            parts = [self(arg, binding) for arg in args]
        else:
            orbits = self.family.orbits(args, len(binding))
            parts = [part for orbit in orbits for part in self._over(op, orbit, binding)]
        if op in ("min", "max", *COMPARISONS) and len(self._with_parameters(args)) > 1:
            self.compares_parameters = True
        return self.folded(op, parts) if parts else _NEUTRAL[op]

    def _with_parameters(self, terms: Sequence[int]) -> set[int]:
        """The copies whose own parameters stand in `terms`."""
        if len(self.places) == len(self.family.copies[0]):
            return set()
        seen, pending = set(terms), list(terms)
        for term in pending:
            if self.family.level(term):
                pending += (new := set(self.terms.args[term]) - seen)
                seen |= new
        owners = (self.family.owners[term] for term in seen if term in self.family.owners)
        return {copy for copy, position in owners if position not in self._slots}

    def _over(self, op: str, orbit: Orbit, binding: Binding) -> Iterator[Expr]:
        """What stands for the members of an orbit, as arguments of `op`."""
        if not (more := orbit.level - len(binding)):
            yield from [self(orbit.term, binding)] * orbit.size
        elif self.counters is None:
            yield _UNKNOWN
        elif op == "+" and not binding and (found := self.orbit_firings(orbit.term)):
            yield scaled(found[0], Fraction(orbit.size, found[1]))
        else:
            share = self.share(orbit, len(binding))
            if op == "*" and share.denominator > 1:
                raise UncountableError
            for value, count in self.tally(orbit.term, binding, more).items():
                if value is _NEUTRAL[op]:
                    continue
                if op == "+":
                    yield times(scaled(count, share), value)
                elif op in ("and", "or"):
                    test = count == 0 if op == "and" else count > 0
                    yield self.folded("or" if op == "and" else "and", [test, value])
                else:
                    power = value ** scaled(count, share) if op == "*" else value
                    yield where(count > 0, power, _NEUTRAL[op])


def scaled(expr: Expr, factor: Fraction) -> Expr:
    """`expr` times a fraction, which is exact wherever the result is whole."""
    return reduced(
        "/", [reduced("*", [expr, Number(factor.numerator)]), Number(factor.denominator)]
    )


def times(count: Expr, value: Expr) -> Expr:
    """The sum of `count` like values. A value that no copy has may well be undefined."""
    whole = reduced("*", [count, value])
    return whole if _is_finite(value) else where(count > 0, whole, 0)


def _is_finite(expr: Expr) -> bool:
    """Whether its form shows that, given finite parameters."""
    return all(
        math.isfinite(node.value)
        if isinstance(node, Number)
        else isinstance(node, Name) or getattr(node, "op", "") in _KEEP_FINITE
        for node in walk(expr)
    )
