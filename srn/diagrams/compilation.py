"""From the gates of one module to a binary decision diagram.

Its size hangs on the order of the variables. A depth-first walk keeps related ones together, but
no rule for the order of a gate's operands suits every tree (Bouissou, Bruyère and Rauzy, 1997).
So three rules race, and the first to finish wins.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from srn.diagrams.binary import AND, TEST, Nodes, Run
from srn.diagrams.builder import DiagramTooLargeError
from srn.diagrams.circuit import FALSE, TRUE, Gate

#: The first rule runs alone for so many steps. After the second number only the leader goes on.
_HEAD_START, _RACE = 300_000, 50_000_000
#: Each turn takes a runner's steps this much further. One that trails gets a share of them.
_TURN, _TRAILING = 1.25, 0.4


class Formula(NamedTuple):
    """A module's `gates` by node, each after its operands; its inputs have none.

    An input in `inverted` is the negation of its variable, and so is the last gate of the result.
    """

    gates: dict[int, Gate]
    inverted: set[int]
    groups: Mapping[int, int]


def compiled(formula: Formula) -> tuple[list[int], Nodes]:
    """The inputs in their order, in which those of a group are neighbours, and the diagram."""
    runners = []
    for order in _orders(formula):
        program, result = _program(formula, order)
        runners.append((Run(program), order, result))
        if runners[-1][0].advance(_HEAD_START):
            return order, runners[-1][0].nodes([result])
    steps = float(_HEAD_START)
    while len(runners) > 1 and not runners[0][0].advance(0):
        steps *= _TURN
        runners = _after_turn(runners, steps)
    run, order, result = runners[0]
    return order, run.finished().nodes([result])


def _after_turn(
    runners: list[tuple[Run, list[int], int]], steps: float
) -> list[tuple[Run, list[int], int]]:
    """Those that stay in the race."""
    leader = max(runners, key=lambda runner: runner[0].progress)
    # If they do not all fit, the leader may yet, in the memory that the others give back.
    with suppress(DiagramTooLargeError):
        for runner in runners:
            if runner[0].advance(steps if runner is leader else _TRAILING * steps):
                return [runner]
        if _TRAILING * steps < _RACE:
            return runners
    return [leader]


def _orders(formula: Formula) -> Iterator[list[int]]:
    gates, top = formula.gates, next(reversed(formula.gates))
    inputs: dict[int, int] = {}
    for bit, (node, gate) in enumerate(gates.items()):
        inputs[node] = 0 if gate.operands else 1 << bit
        for literal in gate.operands:
            inputs[node] |= inputs[literal >> 1]
    sizes = {node: bits.bit_count() for node, bits in inputs.items()}
    weights: dict[int, float] = defaultdict(float, {top: 1})
    for node, gate in reversed(gates.items()):
        for literal in gate.operands:
            weights[literal >> 1] += weights[node] / len(gate.operands)
    # The operand that weighs most on the top (Minato, Ishiura and Yajima, 1990); the one with the
    # most inputs; and the smallest gate.
    yield _depth_first(formula, lambda node: -weights[node])
    yield _depth_first(formula, lambda node: -sizes[node])
    yield _depth_first(formula, lambda node: sizes[node] if gates[node].operands else len(gates))


def _depth_first(formula: Formula, rank: Callable[[int], float]) -> list[int]:
    found: dict[int, list[int]] = {}
    seen, pending = set(), [next(reversed(formula.gates))]
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            if operands := formula.gates[node].operands:
                pending += sorted((literal >> 1 for literal in operands), key=rank)[::-1]
            else:
                found.setdefault(formula.groups.get(node, node), []).append(node)
    return [node for group in found.values() for node in group]


def _program(formula: Formula, order: list[int]) -> tuple[list[tuple[int, ...]], int]:
    """The instructions, and the operand of their result."""
    program: list[tuple[int, ...]] = [(TEST, k, FALSE, TRUE) for k in range(len(order))]
    results = {node: 2 * k + 2 + (node in formula.inverted) for k, node in enumerate(order)}
    first = {node: k for k, node in enumerate(order)}

    def both(a: int, b: int) -> int:
        if min(a, b) <= TRUE:
            return max(a, b) if min(a, b) else FALSE
        program.append((AND, 0, a, b))
        return 2 * len(program)

    for node, (k, operands) in formula.gates.items():
        if operands:
            # From the last variable up, each operand is added at the top of the diagram.
            literals = sorted(operands, key=lambda literal: -first[literal >> 1])
            first[node], enough = first[literals[-1] >> 1], {0: TRUE}
            for seen, literal in enumerate(literals, 1):
                this = results[literal >> 1] ^ (literal & 1)
                enough = {0: TRUE} | {
                    j: both(both(this, enough[j - 1]) ^ 1, enough.get(j, FALSE) ^ 1) ^ 1
                    for j in range(max(1, k - len(literals) + seen), min(seen, k) + 1)
                }
            results[node] = enough[k]
    return program, results[node] ^ (node in formula.inverted)
