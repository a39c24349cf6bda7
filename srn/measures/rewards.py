"""Rewards and conditions as vectors over the markings of a graph."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from srn.errors import ModelError
from srn.expressions.printer import number_text
from srn.expressions.tree import Activity, Expr, Name, apply, rewrite, substitute, walk
from srn.native import memory
from srn.native.arguments import Flags, Floats, Indices, Ints, Routine
from srn.native.kernel import Kernel, call
from srn.native.program import Program
from srn.nets.definitions import expanded
from srn.statespace.markings import unpack
from srn.statespace.rule import Rule, function_fault

if TYPE_CHECKING:
    from srn.statespace.graph import ReachabilityGraph

_SLICE = 2**16


class RewardCode:
    """Evaluates expressions on the graphs of one net, and keeps their code."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self._programs: dict[tuple[int, ...], tuple[Sequence[Expr], Program, list[Activity]]] = {}

    @cached_property
    def _formulas(self) -> dict[str, Expr]:
        return expanded("formulas", self.rule.net.formulas)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.rule.transitions)}

    def members(self, name: str) -> list[int]:
        """The numbers of the transitions that `fires(name)` counts."""
        return [self._numbers[t] for t in (self.rule.net.firing_groups or {}).get(name, (name,))]

    def written_out(self, expr: Expr) -> Expr:
        """`expr` without formulas and without `enabled`."""

        def leaf(node: Expr) -> Expr:
            if isinstance(node, Activity) and node.op == "enabled":
                commands = (self.rule.commands[t] for t in self.members(node.transition))
                return apply(
                    "or", *(command.condition & (command.rate > 0) for command in commands)
                )
            return node

        return rewrite(substitute(expr, self._formulas), leaf)

    def program(self, exprs: Sequence[Expr]) -> tuple[Program, list[Activity]]:
        """The code for `exprs`, and the activities that it takes as inputs after the places."""
        key = tuple(map(id, exprs))
        if key not in self._programs:
            roots = [self.written_out(expr) for expr in exprs]
            activities = [node for node in walk(*roots) if isinstance(node, Activity)]
            inputs = [*map(Name, self.rule.places), *activities]
            self._programs[key] = exprs, Program(inputs, dict(enumerate(roots))), activities
        return self._programs[key][1:]

    def values(
        self, graph: ReachabilityGraph, exprs: Sequence[Expr], everywhere: bool = False
    ) -> Floats:
        """A row for each expression, over the tangible markings or else `everywhere`."""
        program, activities = self.program(exprs)
        markings = graph.markings if everywhere else graph._tangible_markings
        n, places, layout = len(markings), len(markings.places), markings.layout
        memory.require(8 * n * (len(exprs) + len(activities)), f"the rewards of {n:,} states")
        columns, rows = np.empty((len(activities), n)), np.empty((len(exprs), n))
        for column, activity in zip(columns, activities, strict=True):
            whole = (
                graph.dead if activity.op == "dead" else self._firings(graph, activity.transition)
            )
            column[:] = whole if n == len(graph) else whole[graph.tangible]
        registers, out = program.registers(graph.parameters), np.empty(len(exprs))
        for first in range(0, n, _SLICE):
            _evaluate.sized((n - first) * (2 * program.size + 5 * places))(
                *(program, registers, out, places, layout.width, layout.fields, markings.words),
                *(first, min(first + _SLICE, n), n, len(columns), columns, len(rows), rows),
            )
            program.check_interrupt()
        if not everywhere and not np.isfinite(rows).all():
            row, state = np.argwhere(~np.isfinite(rows))[0]
            value = rows[row, state]
            if program.raised and np.isnan(value):
                raise function_fault(program, str(markings[state]), ())
            raise ModelError(
                f"'{exprs[row]}' is {'undefined' if np.isnan(value) else number_text(value)} in "
                f"the marking {markings[state]}; write 'a if condition else b' to leave it out"
            )
        return rows

    def firings(self, graph: ReachabilityGraph, name: str) -> Floats:
        """`fires(name)` in each tangible marking."""
        rates = self._firings(graph, name)
        return rates if graph.states == len(graph) else rates[graph.tangible]

    def _firings(self, graph: ReachabilityGraph, name: str) -> Floats:
        """The rate of firing from each marking, with the immediate firings that follow."""
        chosen = np.zeros(len(graph.transitions), np.bool_)
        chosen[self.members(name)] = True
        rates = np.empty(len(graph))
        _chosen_rates(len(graph), graph.offsets, graph.fired, graph.rates, chosen, rates)
        if graph.states == len(graph) or not (chosen & self.rule.immediate).any():
            return rates
        elimination = graph._elimination
        solution = elimination.passage.right(rates[elimination.passed], 1e-13)
        doubt = solution.worst(None)
        elimination.count_doubt = max(elimination.count_doubt, doubt)
        counts = np.zeros(len(graph))
        counts[elimination.passed] = solution.values
        rates += elimination.edges.into(counts)
        rates[elimination.passed] = 0
        return rates


@Kernel
def _chosen_rates(
    n: int, offsets: Ints, fired: Indices, rates: Floats, chosen: Flags, out: Floats
) -> None:
    for i in range(n):
        total = 0.0
        for e in range(offsets[i], offsets[i + 1]):
            total += rates[e] * chosen[fired[e]]
        out[i] = total


@Kernel
def _evaluate(
    program: Routine,
    registers: Floats,
    out: Floats,
    places: int,
    width: int,
    fields: Ints,
    words: Ints,
    first: int,
    last: int,
    n: int,
    inputs: int,
    columns: Floats,
    outputs: int,
    rows: Floats,
) -> None:
    for i in range(first, last):
        unpack(places, fields, words, i * width, registers)
        for k in range(inputs):
            registers[places + k] = columns[k * n + i]
        call(program, registers, out)
        for k in range(outputs):
            rows[k * n + i] = out[k]
