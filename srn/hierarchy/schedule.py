"""The order in which the equations are worked out, and where their cycles are cut."""

from __future__ import annotations

from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from srn.expressions.tree import Expr, walk
from srn.hierarchy.calls import Call
from srn.hierarchy.flattening import Equations
from srn.markov.classes import classes_of
from srn.markov.rates import Rates

#: A node of an expression, or a net to solve, which gives all its outputs at once.
Step: TypeAlias = Expr | Call


class Stage(NamedTuple):
    """Steps in the order in which they run. With `cuts` they are one cycle.

    A cut is an import that a sweep reads before it has worked out its new value.
    """

    steps: list[Step]
    cuts: list[Expr]


def stages_of(equations: Equations) -> list[Stage]:
    """Stages that each need only those before. A cycle is a strongly connected component."""
    needs: dict[Step, tuple[Expr, ...]] = {
        c: (*c.inputs.values(),) for c in equations.calls.values()
    }
    roots = [expr for exprs in (*needs.values(), *equations.definitions.values()) for expr in exprs]
    outputs = {
        out: i for i, call in enumerate(equations.calls.values()) for out in call.outputs.values()
    }
    for node in walk(*roots, *equations.parts, *equations.measures.values()):
        if node not in outputs:
            needs[node] = equations.definitions.get(node, node.args)
    steps = list(needs)
    position = {step: index for index, step in enumerate(steps)} | outputs
    used = [[position[arg] for arg in args] for args in needs.values()]
    starts = np.cumsum([0, *map(len, used)], dtype=np.int64)
    targets = np.array([arg for args in used for arg in args], dtype=np.int32)
    labels = classes_of(Rates(starts, targets, np.ones(len(targets))))[0]
    stages = [Stage([], [])]
    for _, group in groupby(np.argsort(-labels).tolist(), labels.tolist().__getitem__):
        members = list(group)
        if len(members) == 1 and members[0] not in used[members[0]]:
            stages[-1].steps.append(steps[members[0]])
            continue
        imports = [steps[member] for member in sorted(members)]
        cuts = [step for step in imports if isinstance(step, Expr) and step in equations.imports]
        cuts.sort(key=lambda cut: equations.imports[cut].scope.rank)
        order, cut = _cycle(members, used, [position[cut] for cut in cuts])
        stages += [
            Stage([steps[i] for i in order], [c for c in cuts if position[c] in cut]),
            Stage([], []),
        ]
    return stages


def _cycle(
    members: list[int], used: list[list[int]], imports: list[int]
) -> tuple[list[int], set[int]]:
    """Run whatever is ready; when nothing is, cut the first of the `imports` that has not run."""
    users: dict[int, list[int]] = {step: [] for step in members}
    waiting = dict.fromkeys(members, 0)
    for step in members:
        for arg in filter(users.__contains__, used[step]):
            users[arg].append(step)
            waiting[step] += 1
    order, cuts = [], set()
    for cut in (step for step in imports if waiting[step] > 0):
        cuts.add(cut)
        waiting[cut], ready = 0, [cut]
        while ready:
            order.append(step := ready.pop())
            for user in users[step]:
                waiting[user] -= 1
                if waiting[user] == 0:
                    ready.append(user)
    return order, cuts
