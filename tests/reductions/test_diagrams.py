"""Decision diagrams against truth tables in exact arithmetic."""

import itertools
import math
import operator
import random
from fractions import Fraction

import numpy as np
import pytest

from srn.diagrams import builder
from srn.diagrams.builder import Builder, DiagramTooLargeError
from srn.diagrams.diagram import Bounded


def random_function(rng, build, depth):
    if not depth:
        v = rng.randrange(len(build.sizes))
        table = [float(rng.randrange(3)) for _ in range(build.sizes[v])]
        return build.node(v, [*map(build.terminal, table)]), lambda x: table[x[v]]
    op = rng.choice([operator.add, operator.mul, min, max, lambda a, b: float(a < b)])
    (a, f), (b, g) = (random_function(rng, build, rng.randrange(depth)) for _ in range(2))
    return build.apply(op, a, b), lambda x: op(f(x), g(x))


def holds(found, row, column, exact):
    value, error = (Fraction(table[row, column]) for table in found)
    return abs(value - exact) <= error <= exact / 10**13


@pytest.mark.kernels
@pytest.mark.parametrize("seed", range(25))
def test_probabilities_and_slopes_match_the_truth_table(seed):
    rng = random.Random(seed)
    build = Builder(sizes := [rng.randint(1, 3) for _ in range(5)])
    root, function = random_function(rng, build, 5)
    diagram, rows = build.diagram(root), []
    for _ in range(2):
        rare = [[Fraction(1, 3 * 10 ** rng.randrange(30)) for _ in range(n - 1)] for n in sizes]
        rows.append([[*some, 1 - sum(some)] for some in rare])
    values = np.array([[float(p) for own in row for p in own] for row in rows])
    given = Bounded(values, values * 2.0**-53)
    ends, slopes = diagram.probabilities(given), diagram.slopes(given)
    owner = np.repeat(range(len(sizes)), sizes)
    conditional = [a + b[:, owner] for a, b in zip(*slopes, strict=True)]
    for r, row in enumerate(rows):
        points = itertools.product(*map(range, sizes))
        table = [(x, function(x), math.prod(map(operator.getitem, row, x))) for x in points]
        for k, number in enumerate(diagram.terminals):
            assert holds(ends, r, k, sum(p for _, y, p in table if y == number))
        for column, v in enumerate(owner):
            k = column - diagram.columns[v]
            mean = sum(Fraction(y) * p for x, y, p in table if x[v] == k) / row[v][k]
            assert holds(conditional, r, column, mean)


def test_a_deep_diagram_needs_no_recursion_and_underflow_is_no_exact_zero():
    build = Builder([2] * 3000)
    root = build.terminal(1)
    for v in reversed(range(3000)):
        root = build.apply(min, build.node(v, [build.terminal(0), build.terminal(1)]), root)
    diagram = build.diagram(build.apply(lambda x: 5 - x, root))
    values, errors = diagram.probabilities(Bounded(np.full((1, 6000), 0.5), np.zeros((1, 6000))))
    rare = list(diagram.terminals).index(4)
    assert values[0, 1 - rare] == 1 and values[0, rare] == 0 < errors[0, rare] < 1e-280


def test_a_diagram_that_explodes_is_refused(monkeypatch):
    monkeypatch.setattr(builder, "_MOST_STEPS", 10_000)
    build = Builder([2] * 40)
    root = build.terminal(0)
    with pytest.raises(DiagramTooLargeError):
        for v in range(40):
            bit = build.node(v, [build.terminal(0), build.terminal(2.0**v)])
            root = build.apply(operator.add, root, bit)
