"""PRISM's variables as places, which cannot hold fewer than no tokens."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from srn.errors import LimitError, ModelError
from srn.expressions.functions import maximum
from srn.expressions.printer import number_text
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import ONE, ZERO, Apply, Expr, Name, Number, names_in, substitute
from srn.translators.exporting import conjuncts
from srn.translators.prism.constants import Constants
from srn.translators.prism.parser import Variable
from srn.translators.prism.typed import Scope, Typed

#: The most values that are tried in the search for the states of `init ... endinit`.
_MOST_TRIED = 50_000


class Storage(NamedTuple):
    """A variable is one place, less `shift`; or, with no range and either sign, two places."""

    name: str
    kind: str
    places: tuple[str, ...]
    low: Expr | None
    high: Expr | None
    shift: Expr
    start: Expr

    @property
    def value(self) -> Expr:
        """The variable, in terms of its places."""
        first, *second = map(Name, self.places)
        return first - second[0] if second else simplify(first + self.shift, lossless=True)

    @property
    def typed(self) -> Typed:
        """What its name stands for in an expression."""
        return Typed(self.value != 0 if self.kind == "bool" else self.value, self.kind)

    def tokens(self, value: Expr) -> dict[str, Expr]:
        """What the places hold when the variable has `value`."""
        parts = [value if self.shift is ZERO else value - self.shift]
        if len(self.places) == 2:
            parts = [maximum(value, 0), maximum(-value, 0)]
        return {p: simplify(e, lossless=True) for p, e in zip(self.places, parts, strict=True)}

    def bounds(self) -> dict[Expr, tuple[Expr, Expr | None]]:
        """The fewest and the most tokens of each place."""
        if self.low is None or self.high is None:
            return {Name(place): (ZERO, None) for place in self.places}
        low, high = (self.tokens(end)[self.places[0]] for end in (self.low, self.high))
        return {Name(self.places[0]): (low if self.shift is ZERO else ZERO, high)}

    def check(self, start: Expr, constants: Constants) -> None:
        """Refuse a `start` outside the range."""
        if self.low is None or self.high is None:
            return
        inside = [a <= b for a, b in ((self.low, start), (start, self.high)) if a is not b]
        if self.low is ZERO and (start is ZERO or start is self.high):  # Nothing to watch later.
            inside = [simplify(test, constants.values) for test in inside]
        if not all(map(constants.assume, inside)):
            value, low, high = (
                number_text(evaluate(e, constants.values)) for e in (start, self.low, self.high)
            )
            raise ModelError(f"'{self.name}' starts at {value}, outside its range [{low}..{high}]")


def stored(variable: Variable, constants: Constants, signed: bool) -> Storage:
    """How to hold `variable`. One with no range is `signed` if it may fall below zero."""
    name, scope = variable.name, Scope(constants.names)
    bounds = [scope.typed(end).as_kind("int", "the end of a range") for end in variable.bounds]
    low, high = (ZERO, ONE) if variable.kind == "bool" else bounds or (None, None)
    start = ZERO if low is None else low
    if variable.start is not None:
        start = scope.typed(variable.start).as_kind(variable.kind, f"the start of '{name}'")
    storage = Storage(name, variable.kind, (name,), low, high, ZERO, start)
    if low is not None and not constants.assume(low >= 0):
        return storage._replace(places=(f"{name}.shifted",), shift=low)
    if low is None and (signed or not constants.assume(start >= 0)):
        return storage._replace(places=(f"{name}.plus", f"{name}.minus"))
    return storage


def only_state(
    condition: Expr, variables: Sequence[Storage], constants: Constants
) -> dict[str, Expr]:
    """The value of each variable in the one state that `condition` allows.

    In `condition` the variables stand as they are, and not as their places.
    """
    for name in names_in(condition):
        if name in constants.values:
            constants.assume(Name(name) == constants.values[name])
    tried = 0

    def states(left: Expr, known: dict[str, Expr]) -> Iterator[dict[str, Expr]]:
        nonlocal tried
        while fixed := _fixed(left):
            known, left = known | fixed, simplify(substitute(left, fixed))
        free = [variable for variable in variables if variable.name not in known]
        if left is ZERO or not all(_within(v, known, constants.values) for v in variables):
            return
        if not free:
            yield from [known] * (left is ONE)
            return
        read = names_in(left)
        name, _, _, low, high, *_ = next((v for v in free if v.name in read), free[0])
        if low is None or high is None:
            raise ModelError(f"'{name}' has no range, so 'init' must say {name}=VALUE")
        for value in range(*(int(evaluate(e, constants.values)) for e in (low, high + 1))):
            if (tried := tried + 1) > _MOST_TRIED:
                raise LimitError("cannot find the initial state; give each variable an init")
            chosen: dict[str, Expr] = {name: Number(value)}
            yield from states(simplify(substitute(left, chosen)), known | chosen)

    found = states(simplify(condition, constants.values), {})
    if (first := next(found, None)) is None:
        raise ModelError("no state within the variables' ranges satisfies 'init ... endinit'")
    if (second := next(found, None)) is not None:
        name = next(name for name in first if first[name] is not second[name])
        raise ModelError(
            f"'init ... endinit' allows several initial states ({name} may be {first[name]} or "
            f"{second[name]}), and srn needs one"
        )
    return first


def _fixed(condition: Expr) -> dict[str, Expr]:
    """The names that a term of `condition` makes equal to a number."""
    equal = (t.args for t in conjuncts(condition) if isinstance(t, Apply) and t.op == "==")
    return {a.name: b for a, b in equal if isinstance(a, Name) and isinstance(b, Number)}


def _within(variable: Storage, known: Mapping[str, Expr], values: Mapping[str, float]) -> bool:
    if (value := known.get(variable.name)) is None:
        return True
    inside = value % 1 == 0
    if variable.low is not None and variable.high is not None:
        inside &= (variable.low <= value) & (value <= variable.high)
    return evaluate(inside, values) == 1
