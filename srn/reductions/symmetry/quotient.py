"""A net with all its families counted, the innermost first."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import chain

import numpy as np

from srn.expressions.precise import as_typed
from srn.expressions.scalar import precisely
from srn.expressions.tree import CONSTANT_ROLES, Expr, Name, Number, Operator, rewrite, walk
from srn.nets.net import Net
from srn.nets.roles import roles_of
from srn.reductions.symmetry.counting import Counting
from srn.reductions.symmetry.family import Family
from srn.reductions.symmetry.search import guesses
from srn.reductions.symmetry.terms import Terms, UncountableError
from srn.statespace.markings import Markings

#: Copies are counted if that may leave so many times fewer states.
LEAST_GAIN = 3.0
#: Markings are counted modulo primes below this, so that a product of two residues fits in a word.
_PRIMES_BELOW = 2**31


class Quotient:
    """The `net` after some `steps` of counting, none of which disturbs the operator `kept`.

    `ranked` is as for `Terms`, and `most_states` as for `Counting`.
    """

    def __init__(
        self,
        net: Net,
        values: Mapping[str, float],
        ranked: range | None,
        kept: Operator | None,
        most_states: int,
    ) -> None:
        self.most_states = most_states
        #: The parameters that only count or guard. Their values decide the local states.
        self.structural = roles_of(net).discrete
        exact = (n for n in self.structural if precisely(Name(n), values) == as_typed(values[n]))
        self._pinned = {name: Number(values[name]) for name in exact}
        self.net, self.steps, self._values = net, list[Counting](), values
        self._translated: dict[tuple[Operator, bool], Expr | None] = {}
        while step := self._next(ranked, kept):
            self.net = step.net
            self.steps.append(step)
            if kept is not None:
                found = step.translated(kept, averaged=False)
                assert isinstance(found, Operator)
                kept = found

    def _next(self, ranked: range | None, kept: Operator | None) -> Counting | None:
        try:
            terms = Terms(self.net, self._values, self._pinned, ranked)
            fixed = [terms.of(expr) for expr in _fixed(kept)] if kept is not None else []
        except (UncountableError, RecursionError):
            return None
        found = guesses(terms, fixed) if terms.places else iter(())
        while copies := next(found, None):
            if len(copies) < LEAST_GAIN and not self.steps and kept is None:
                # One pair alone is not worth the search for its local states.
                if (other := next(found, None)) is None:
                    break
                found = chain([other], found)
            try:
                step = Counting(Family(terms, copies), self.most_states)
                if kept is not None:
                    step.translated(kept, averaged=False)
            except (UncountableError, RecursionError):
                continue
            return step
        return None

    @property
    def pays(self) -> bool:
        """Whether it may leave a good deal fewer states."""
        return self.gain >= math.log(LEAST_GAIN)

    @property
    def gain(self) -> float:
        """The logarithm of about how many markings make a class."""
        return sum(step.gain for step in self.steps)

    def holds_for(self, values: Mapping[str, float]) -> bool:
        """Whether the copies are alike, and have the same local states, for other values too."""
        if any(values[name] != self._values[name] for name in self.structural):
            return False
        roles = (names for step in self.steps for names in step.parameters)
        return all(len({precisely(Name(n), values) for n in names}) == 1 for names in roles)

    def translated(self, operator: Operator, averaged: bool) -> Expr | None:
        """As `Counting.translated`; None if the operator tells copies apart."""
        if (key := (operator, averaged)) not in self._translated:
            try:
                expr: Expr = operator
                for step in self.steps:

                    def leaf(node: Expr, step: Counting = step) -> Expr:
                        return (
                            step.translated(node, averaged) if isinstance(node, Operator) else node
                        )

                    expr = rewrite(expr, leaf, into_operators=False)
                self._translated[key] = expr
            except (UncountableError, RecursionError):
                self._translated[key] = None
        return self._translated[key]

    def members(self, transitions: Iterable[str]) -> frozenset[str]:
        """The transitions of the whole net that some of `net` stand for."""
        for step in reversed(self.steps):
            transitions = {member for name in transitions for member in step.members[name]}
        return frozenset(transitions)

    def size(self, classes: Markings) -> int:
        """How many markings of the whole net some markings of `net` stand for.

        Each stands for a product of multinomial coefficients. Their sum is taken modulo enough
        primes, and put together by the Chinese remainder theorem.
        """
        factor = math.prod(math.factorial(step.family.size) for step in self.steps)
        columns = [(w, classes.tokens(p)) for p, w in self._weights.items()] if classes else []
        columns = [(weight, tokens.astype(np.int32)) for weight, tokens in columns if tokens.any()]
        logarithms = np.full(len(classes), math.log(factor))
        for weight, tokens in columns:
            counts = range(int(tokens.max()) + 1)
            logarithm = math.log(weight.numerator) - math.log(weight.denominator)
            logarithms += np.array([k * logarithm - math.lgamma(k + 1) for k in counts])[tokens]
        size, modulus, primes = 0, 1, _primes()
        while len(classes) and math.log(modulus) < logarithms.max() + math.log(2 * len(classes)):
            prime = next(primes)
            residues = np.full(len(classes), factor % prime)
            for weight, tokens in columns:
                residues = residues * _powers(weight, int(tokens.max()), prime)[tokens] % prime
            size += modulus * ((int(residues.sum()) - size) * pow(modulus, -1, prime) % prime)
            modulus *= prime
        return size

    @cached_property
    def _weights(self) -> dict[str, Fraction]:
        weights: dict[str, Fraction] = {}
        for step in self.steps:
            weights = step.weights(weights)
        return weights


def _fixed(operator: Operator) -> Sequence[Expr]:
    """Its rewards and conditions, and each parameter in its time or level."""
    args = dict(operator.arguments)
    constants = walk(*(args.pop(role) for role in CONSTANT_ROLES if role in args))
    return [*args.values(), *(node for node in constants if isinstance(node, Name))]


def _primes() -> Iterator[int]:
    divisors = np.arange(3, math.isqrt(_PRIMES_BELOW) + 1, 2)
    return (n for n in range(_PRIMES_BELOW - 1, 0, -2) if (n % divisors).all())


def _powers(weight: Fraction, most: int, prime: int) -> np.typing.NDArray[np.int64]:
    """`weight ** k / k!` modulo `prime`, for k up to `most`."""
    base, powers = weight.numerator * pow(weight.denominator, -1, prime) % prime, [1]
    for k in range(1, most + 1):
        powers.append(powers[-1] * base * pow(k, -1, prime) % prime)
    return np.array(powers, np.int64)
