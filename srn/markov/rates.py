"""The rates between states, as compressed sparse rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from srn.markov.incoming import Incoming, Rows, Words, code_of, edges_of
from srn.native import memory
from srn.native.arguments import Flags, Floats, Indices, Ints
from srn.native.kernel import Kernel, helper, two_sum

__all__ = ["CodedRates", "Rates", "Rows", "Words", "add_to", "code_of"]

_PART = 2**18  # Edges are decoded so many at a time.


@dataclass(frozen=True, eq=False)
class Rates:
    """Row `i` holds the edges `offsets[i]` to `offsets[i + 1]`, whose rates are above zero.

    A row may repeat a target, and edges from a state to itself count for nothing. In the rates
    of an absorbing chain, the target `size` stands for leaving.
    """

    offsets: Ints
    targets: Indices
    values: Floats

    @classmethod
    def from_edges(cls, size: int, sources: Ints, targets: Ints, values: Floats) -> Rates:
        """The rates with the given edges, in any order."""
        order = np.argsort(sources, kind="stable")
        offsets = np.concatenate(([0], np.cumsum(np.bincount(sources, minlength=size))))
        return cls(offsets.astype(np.int64), targets[order].astype(np.int32), values[order])

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @property
    def edges(self) -> int:
        return len(self.words.entries)

    @property
    def arrays(self) -> Rows:
        return Rows(self.offsets, self.targets, self.values)

    @cached_property
    def words(self) -> Words:
        """The edges as they are stored."""
        return Words(*self.arrays)

    def sources(self) -> Ints:
        """The row of each edge."""
        return np.repeat(np.arange(self.size), np.diff(self.offsets))

    @cached_property
    def totals(self) -> Floats:
        """The rate of leaving each state."""
        return self.into(np.ones(self.size + 1))

    def into(self, weights: Floats) -> Floats:
        """For each state, the sum over other states of the rate to it times its weight."""
        out = np.empty(self.size)
        _weighted_sums(self.size, self.words, weights, out)
        return out

    def flows(self, weights: Floats) -> Floats:
        """The flow into each state, and last out of the chain, when states hold `weights`."""
        out = np.zeros((self.size + 1, 2))
        _push(self.size, self.words, weights, out)
        return out[:, 0] + out[:, 1]

    @cached_property
    def incoming(self) -> Incoming:
        """The edges into each state."""
        return Incoming.of(self.words)

    @property
    def transposed(self) -> Rates:
        """The rates with every edge turned round, without those that leave the chain."""
        return Rates(*Incoming.of(self.words, code=False)[:3])

    def among(self, states: Ints) -> Rates:
        """The rates among `states`, renumbered in that order. All other edges leave."""
        count = len(states)
        label = np.full(self.size + 1, count, np.int32)
        label[states] = np.arange(count, dtype=np.int32)
        return self.relabelled(states, label, count)

    def relabelled(self, states: Ints, label: Indices, lumped: int = -1) -> Rates:
        """The rows `states` with new target numbers. A row's edges to `lumped` become one."""
        room = int((self.offsets[states + 1] - self.offsets[states]).sum())
        memory.require(12 * room, f"a chain of {len(states):,} states")
        new = Rows(np.zeros(len(states) + 1, np.int64), np.empty(room, np.int32), np.empty(room))
        used = _select(len(states), states, self.words, label, lumped, new)
        return Rates(new[0], memory.trimmed(new.targets, used), memory.trimmed(new.values, used))

    def reachable(self, start: Flags, backward: bool = False) -> Flags:
        """The states that paths from `start` lead to, or come from; those of `start` included."""
        edges = self.incoming if backward else Incoming(self.offsets, self.targets, np.empty(0))
        seen = np.append(start, True)
        _spread(self.size, edges, seen, np.empty(self.size, np.int32))
        return seen[:-1]

    def absorbing_in(self, states: Flags) -> Rates:
        """These rates without the edges out of `states`."""
        memory.require(13 * self.edges, f"a chain of {self.size:,} states")
        counts = np.diff(self.offsets)
        kept = np.repeat(~states, counts)
        return Rates(
            np.append(0, (counts * ~states).cumsum()), self.targets[kept], self.values[kept]
        )

    def with_row(self, targets: Ints, values: Floats) -> Rates:
        """These rates with one more state, which has the given edges."""
        memory.require(12 * self.edges, f"a chain of {self.size:,} states")
        return Rates(
            np.append(self.offsets, self.edges + len(targets)),
            np.concatenate((self.targets, targets.astype(np.int32))),
            np.concatenate((self.values, values)),
        )


class CodedRates(Rates):
    """Rates in one word an edge. `targets` and `values` are written out if somebody reads them."""

    @classmethod
    def of(cls, words: Words) -> CodedRates:
        """The rates that `words` hold."""
        self = object.__new__(cls)
        vars(self).update(offsets=words.offsets, words=words)
        return self

    @cached_property
    def targets(self) -> Indices:
        memory.require(4 * self.edges, f"a chain of {self.size:,} states")
        return self.words.entries >> self.words.bits

    @cached_property
    def values(self) -> Floats:
        return self.decoded(self.words.rates)

    def decoded(self, table: NDArray[Any]) -> NDArray[Any]:
        """For each edge, the item of `table` that its code names."""
        memory.require(table.itemsize * self.edges, f"a chain of {self.size:,} states")
        (_, entries, _, bits), out = self.words, np.empty(self.edges, table.dtype)
        for first in range(0, self.edges, _PART):
            part = slice(first, first + _PART)
            table.take(entries[part] & (2**bits - 1), out=out[part], mode="clip")
        return out


@helper
def add_to(sums: Floats, row: int, term: float) -> None:
    """Add to a row of `sums`, whose second column keeps what rounding takes from the first."""
    sums[2 * row], lost = two_sum(sums[2 * row], term)
    sums[2 * row + 1] += lost


@Kernel
def _weighted_sums(n: int, rows: Words, weights: Floats, out: Floats) -> None:
    """The rates, without loops, times the column `weights`."""
    offsets, entries, rates, bits = rows
    for i in range(n):
        total = lost = 0.0  # At a hub, equal roundings would pile up.
        for e in range(offsets[i], offsets[i + 1]):
            j = entries[e] >> bits
            if j != i:
                total, rounding = two_sum(total, rates[code_of(rows, e)] * weights[j])
                lost += rounding
        out[i] = total + lost if abs(total) < math.inf else total


@Kernel
def _push(n: int, rows: Words, weights: Floats, out: Floats) -> None:
    """Add the row `weights` times the rates, without loops, to `out`."""
    offsets, entries, rates, bits = rows
    for i in range(n):
        for e in range(offsets[i], offsets[i + 1]):
            if entries[e] >> bits != i:
                add_to(out, entries[e] >> bits, rates[code_of(rows, e)] * weights[i])


@Kernel
def _select(count: int, states: Ints, rows: Words, label: Indices, lumped: int, new: Rows) -> int:
    """Write the `new` rows of `Rates.relabelled`, and give the number of their edges."""
    offsets, entries, rates, bits = rows
    used = 0
    for row in range(count):
        i = states[row]
        leaving = 0.0
        for e in range(offsets[i], offsets[i + 1]):
            j, rate = label[entries[e] >> bits], rates[code_of(rows, e)]
            if j == lumped:
                leaving += rate
            elif entries[e] >> bits != i:
                new.targets[used], new.values[used] = j, rate
                used += 1
        if leaving > 0:
            new.targets[used], new.values[used] = lumped, leaving
            used += 1
        new.offsets[row + 1] = used
    return used


@Kernel
def _spread(n: int, edges: Incoming, seen: Flags, queue: Indices) -> None:
    """Mark as `seen` all that `edges` lead to from the states that are."""
    targets, bits = edges.entries, edges.bits
    # One pass in order finds most states, since explorers number them breadth first.
    for i in range(n):
        if not seen[i]:
            continue
        queue[0] = i
        count = 1
        while count:
            count -= 1
            first, last, step = edges_of(edges, queue[count])
            for e in range(first, last, step):
                j = targets[e] >> bits
                if not seen[j]:
                    seen[j] = True
                    if j < i:
                        queue[count] = j
                        count += 1
