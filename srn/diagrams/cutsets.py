"""Minimal cut sets as zero-suppressed diagrams (Rauzy, 1993), counted and ranked without a list.

A cut set is a set of variables that makes the function true while all others are false. Those of a
module take the place of the module in the sets of the one above it.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.diagrams.binary import (
    AND,
    FAMILY,
    MOST_STEPS,
    TEST,
    WITHOUT,
    Nodes,
    Operand,
    Run,
    by_node,
    require,
)
from srn.diagrams.structure import Structure
from srn.native.arguments import Floats

#: Two steps that give the function which holds wherever one of a node's sets does.
_UNION = (
    (AND, Operand("low", 1, True), Operand("high", 1, True)),
    (TEST, Operand("low", 1), Operand("node", 0, True)),
)
#: Two that give its minimal sets: those without the variable, and those that need it.
_MINIMAL = (
    (WITHOUT, Operand("high", 1), Operand("low", 1)),
    (FAMILY, Operand("low", 1), Operand("node", 0)),
)


def minimal_sets(function: Nodes, most: float = MOST_STEPS) -> Nodes:
    """The family of the minimal cut sets of a function."""
    program, results = by_node(function, *_MINIMAL)
    return Run(program).finished(most).nodes(results[function.roots, -1])


def union(family: Nodes, most: float, variable: int | None = None) -> tuple[Nodes, int]:
    """The function that holds where a set does, or a set with `variable`; and the steps it took."""
    if variable is not None:
        passed = np.append([True, True], family.variables > variable)
        before, here = family.variables < variable, family.variables == variable
        lows = np.where(here | (before & passed[family.lows]), 0, family.lows)
        highs = np.where(before & passed[family.highs], 0, family.highs)
        family = Nodes(family.variables, lows, highs, family.roots * ~passed[family.roots])
    program, results = by_node(family, *_UNION)
    run = Run(program).finished(most)
    return run.nodes(results[family.roots, -1]), run.steps


class _Todo(NamedTuple):
    """A stack of nodes, each of which must give a set. `best` is for all of them, by order."""

    module: int
    node: int
    rest: _Todo | None
    best: Floats


class Families:
    """The minimal cut sets of a structure that is false at rest."""

    def __init__(self, structure: Structure) -> None:
        self._top, self._modules = structure.top, structure.modules
        self._families = {n: minimal_sets(module.nodes) for n, module in self._modules.items()}

    def count(self, order: int | None = None) -> int:
        """How many there are, or how many have at most `order` variables."""
        if order is None:
            return self._sum(1, -1)
        # A polynomial in the order is one integer, whose digits are its coefficients.
        bits = self.count().bit_length() + 1
        return self._sum(1 << bits, (1 << bits * (order + 1)) - 1) % ((1 << bits) - 1)

    def ranked(self, scores: Mapping[int, float], order: int | None) -> Iterator[list[int]]:
        """The sets of at most `order` variables, from the highest sum of finite `scores` down.

        Each is the best way to finish a choice that an earlier one passed by (Lawler, 1972).
        """
        cost, width = (0, 1) if order is None else (1, order + 1)
        own = {n: np.where(np.arange(width) < cost, -np.inf, s) for n, s in scores.items()}
        tables = self._best(own, width)
        if self._top not in self._modules:
            yield from [[self._top]] * bool(self._top and own[self._top][-1] > -np.inf)
            return

        def pushed(module: int, node: int, rest: _Todo | None) -> _Todo | None:
            best = _joined(tables[module][node], rest.best) if rest else tables[module][node]
            return rest if node == 1 else _Todo(module, node, rest, best)

        def entry(todo: _Todo | None, chosen: tuple[int, ...], score: float) -> tuple[Any, ...]:
            left = width - 1 - cost * len(chosen)
            to_come = -np.inf if left < 0 else todo.best[left] if todo else 0.0
            return -(score + to_come), -next(ties), todo, chosen, score

        ties = count()
        heap = [entry(pushed(self._top, self._families[self._top].roots[0], None), (), 0.0)]
        while heap and heap[0][0] < np.inf:
            _, _, todo, chosen, score = heapq.heappop(heap)
            while todo:
                module, row, family = todo.module, todo.node - 2, self._families[todo.module]
                node = self._modules[module].inputs[family.variables[row]]
                rest = pushed(module, family.highs[row], todo.rest)
                if node in self._modules:
                    within = entry(pushed(node, self._families[node].roots[0], rest), chosen, score)
                else:
                    within = entry(rest, (*chosen, node), score + scores[node])
                without = entry(pushed(module, family.lows[row], todo.rest), chosen, score)
                (_, _, todo, chosen, score), other = sorted([within, without])
                if other[0] < np.inf:
                    heapq.heappush(heap, other)
            yield list(chosen)

    def _sum(self, weight: int, mask: int) -> int:
        """The sum over the sets of `weight` to the power of their order, within a `mask`."""
        totals = {0: 0}
        for module, family in self._families.items():
            sums = np.zeros(len(family.variables) + 2, object)
            sums[1] = 1
            for node, rows in self._levels(module):
                more = sums[family.highs[rows]] * totals.get(node, weight)
                sums[rows + 2] = (sums[family.lows[rows]] + more) & mask
            totals[module] = sums[family.roots[0]]
        return totals.get(self._top, weight) & mask

    def _best(self, own: dict[int, Floats], width: int) -> dict[int, Floats]:
        """For each node of each module, the highest score within each order."""
        tables = {}
        for module, family in self._families.items():
            require(3 * len(family.variables) * width * np.float64().itemsize)
            tables[module] = best = np.full((len(family.variables) + 2, width), -np.inf)
            best[1] = 0
            for node, rows in self._levels(module):
                within = _joined(best[family.highs[rows]], own[node])
                best[rows + 2] = np.maximum(best[family.lows[rows]], within)
            own[module] = best[family.roots[0]]
        return tables

    def _levels(self, module: int) -> Iterator[tuple[int, NDArray[np.intp]]]:
        """Each input from the last up, with the rows that test it."""
        variables, inputs = self._families[module].variables, self._modules[module].inputs
        rows = np.split(np.argsort(variables), np.bincount(variables).cumsum()[:-1])
        return reversed([*zip(inputs, rows, strict=False)])


def _joined(many: Floats, one: Floats) -> Floats:
    """The best sums of two scores within each order. Neither falls as its own order rises."""
    found, width = np.full_like(many, -np.inf), len(one)
    for order in np.flatnonzero(one > np.append(-np.inf, one[:-1])):
        found[..., order:] = np.maximum(found[..., order:], many[..., : width - order] + one[order])
    return found
