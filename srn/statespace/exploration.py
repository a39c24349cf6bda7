"""What the explorer found: markings, vanishing ones too, and the firings between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from srn.markov.rates import Rates
from srn.native.arguments import Flags, Floats, Indices, Ints
from srn.native.kernel import Kernel
from srn.statespace.coding import Coded
from srn.statespace.markings import SLICE, Markings, Packed
from srn.statespace.rule import Firing, Rule, enabled_in


@dataclass(frozen=True, eq=False)
class Exploration:
    """Markings in breadth-first order. The first `done` have their edges; the rest seem dead.

    Edge e of `edges` fires transition number `fired[e]`, and holds its rate or weight.
    """

    rule: Rule
    values: Mapping[str, float]
    markings: Markings
    edges: Rates
    #: `fired`, or the coded edges from which it is written out if somebody reads it.
    firings: Indices | Coded
    done: int

    def __len__(self) -> int:
        return len(self.markings)

    @property
    def complete(self) -> bool:
        """Whether these are all the reachable markings."""
        return self.done == len(self)

    @cached_property
    def fired(self) -> Indices:
        """The transition of each edge."""
        given = self.firings
        return given.edges.decoded(given.transitions) if isinstance(given, Coded) else given

    @property
    def transitions(self) -> Indices:
        """The transition that goes with each of the rates in `edges.words`."""
        given = self.firings
        if isinstance(given, Coded) and given.edges is self.edges:
            return given.transitions
        return self.fired

    @cached_property
    def dead(self) -> Flags:
        """For each marking, whether it has no edge."""
        dead: Flags = self.edges.offsets[1:] == self.edges.offsets[:-1]
        return dead

    @cached_property
    def vanishing(self) -> Flags:
        """For each marking, whether an immediate transition fires."""
        if not (self.rule.immediate.any() and self.edges.edges):
            return np.zeros(len(self), np.bool_)
        offsets, entries, _, bits = self.edges.words
        codes = entries.take(offsets[:-1], mode="clip") & (2**bits - 1) if bits else offsets[:-1]
        vanishing: Flags = (
            self.rule.immediate[self.transitions.take(codes, mode="clip")] & ~self.dead
        )
        return vanishing

    @cached_property
    def tangible(self) -> Ints:
        """The numbers of the other markings."""
        return np.flatnonzero(~self.vanishing)

    @cached_property
    def states(self) -> int:
        """How many those are."""
        return len(self) - int(np.count_nonzero(self.vanishing))

    @cached_property
    def tangible_markings(self) -> Markings:
        """The markings that are not vanishing."""
        return self.markings if self.states == len(self) else self.markings[self.tangible]

    def fired_from(self, markings: Flags) -> Ints:
        """The transitions that fire from some of `markings`, in the net's order."""
        seen = np.zeros(len(self.rule.transitions), np.bool_)
        seen[self.fired[np.repeat(markings, np.diff(self.edges.offsets))]] = True
        return np.flatnonzero(seen)

    def way_to(self, marking: int, most: float = np.inf) -> list[tuple[int, int]]:
        """The `most` last steps of a shortest way to `marking`: each a source and a transition."""
        way: list[tuple[int, int]] = []
        while marking and len(way) < most:
            edge = int(self._records.searchsorted(np.int32(marking)))
            marking = int(self.edges.offsets.searchsorted(edge, "right")) - 1
            way.append((marking, int(self.fired[edge])))
        return way[::-1]

    @cached_property
    def _records(self) -> Indices:
        # Markings are numbered as they are found, so the first edge to each one sets a record.
        return np.maximum.accumulate(self.edges.targets)

    def with_values(self, values: Mapping[str, float]) -> Exploration | None:
        """The same edges for other parameters, or None if they change more than the rates."""
        rule, edges = self.rule, self.edges
        if any(values[name] != self.values[name] for name in rule.structural):
            return None
        rates, firing = np.empty(edges.edges), rule.firing(values)
        for first in range(0, len(self), SLICE):
            last = min(first + SLICE, len(self))
            same = _rate.sized((last - first) * rule.effort)(
                firing, self.markings.packed, first, last, edges.offsets, self.fired, rates
            )
            rule.program.check_interrupt()
            if not same:
                return None
        twin = replace(self, values=values)
        if not np.array_equal(rates, edges.values):
            edges = Rates(edges.offsets, edges.targets, rates)
            twin = replace(twin, edges=edges, firings=self.fired)
        vars(twin).update({key: kept for key, kept in vars(self).items() if key not in vars(twin)})
        return twin


@Kernel
def _rate(
    firing: Firing,
    markings: Packed,
    first: int,
    last: int,
    offsets: Ints,
    fired: Indices,
    rates: Floats,
) -> int:
    """Write the `rates` out of some markings, and say whether they fire what they did before."""
    out = firing.out
    for i in range(first, last):
        count = enabled_in(firing, markings, i, i > first)
        if count != offsets[i + 1] - offsets[i]:
            return 0
        for k in range(count):
            if out[2 * k] != fired[offsets[i] + k]:
                return 0
            rates[offsets[i] + k] = out[2 * k + 1]
    return 1
