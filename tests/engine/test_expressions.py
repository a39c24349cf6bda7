import ctypes
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.expressions.intervals import Interval, enclose
from srn.expressions.operations import OPERATIONS
from srn.expressions.parser import parse
from srn.expressions.scalar import evaluate
from srn.expressions.tree import COMPARISONS, FUNCTIONS, Name, Number, apply
from srn.native.program import Program

UNARY = ["neg", "not", "abs", "floor", "ceil", "sqrt", "exp", "expm1", "log", "log1p", "log10"]
BINARY = ["+", "*", "/", "//", "%", "**", "and", "or", "min", "max", "comb", *COMPARISONS]
leaves = st.sampled_from([*map(Name, "xyp"), *map(Number, [0, 1, 2, 0.5, -3, math.inf])])
trees = st.recursive(
    leaves,
    lambda inner: (
        st.builds(apply, st.sampled_from(UNARY), inner)
        | st.builds(apply, st.sampled_from(BINARY), inner, inner)
        | st.builds(apply, st.just("if"), inner, inner, inner)
    ),
    max_leaves=12,
)


@pytest.mark.parametrize(
    "text",
    [
        "1 + 2 * 3 - 4 / 8",
        "-2 ** 2 + 2 ** -1 + 2 ** 3 ** 2",
        "7 // 2 + -7 // 2 + -7 % 3",
        "1 < 2 < 3",
        "3 > 2 > 2",
        "not 1 > 2 and (0 or 1)",
        "1 if 0 else 2 if 1 else 3",
        "min(3, 1, 2) + max(1, 2) + abs(-2)",
    ],
)
def test_it_reads_like_python(text):
    assert evaluate(parse(text), {}) == eval(text)


@pytest.mark.parametrize(
    ("habit", "plain"),
    [
        ("#P > 0 && !(#Q = 1) || P <> 2", "P > 0 and not Q == 1 or P != 2"),
        ("2 ^ 3", "2 ** 3"),
        ("λ × 1e−3 − μ", "λ * 1e-3 - μ"),
        ("µ ≥ 1", "μ >= 1"),
        ("lambda + in", "`lambda` + `in`"),
    ],
)
def test_habits_from_other_tools(habit, plain):
    assert parse(habit) is parse(plain)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("0,5", "decimals"),
        ("a ? 1 : 2", "a if condition else b"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("(" * 1000 + "1" + ")" * 1000, "200"),
        ("1e999", "1.8e308"),
    ],
)
def test_slips_get_a_hint(text, hint):
    with pytest.raises(srn.ModelError, match=hint):
        parse(text)


def test_a_tower_of_powers_is_refused():
    net = srn.Net()
    net.place("p", net.parameter("n", "9 ** 9 ** 9"))
    with pytest.raises(srn.ModelError, match="too large"):
        net.validate()


def test_the_random_trees_hold_every_operation():
    assert {*UNARY, *BINARY, "if"} == OPERATIONS.keys() >= FUNCTIONS.keys()


@given(trees)
def test_printing_and_parsing_give_the_same_tree(tree):
    assert parse(str(tree)) is tree


@settings(max_examples=60)
@given(st.lists(trees, min_size=4, max_size=4), st.sampled_from([0, -1.5, 2, math.inf]))
def test_machine_code_agrees_with_python(exprs, p):
    program = Program([Name("x"), Name("y")], dict(enumerate(exprs)))
    native = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)(program.address)
    for x, y in [(0, 0), (1, 0), (5, 2), (3, 700)]:
        registers, out, slow = program.registers({"p": p}), np.zeros(4), np.zeros(4)
        registers[:2] = x, y
        native(registers.ctypes.data, out.ctypes.data)
        program.interpreted(registers.data, slow.data)
        wanted = [evaluate(expr, {"x": x, "y": y, "p": p}) for expr in exprs]
        np.testing.assert_allclose(out, wanted, rtol=1e-14)
        np.testing.assert_allclose(slow, wanted, rtol=1e-14)


@given(trees, st.sampled_from([-1, -0.3, 0, 1]))
def test_an_interval_holds_every_value_inside_it(tree, offset):
    middles = {"x": 2.0, "y": 0.1, "p": -1.25}
    value = evaluate(tree, {name: m + offset / 4 for name, m in middles.items()})
    low, high = map(float, enclose(tree, lambda node: Interval.around(middles[node.name], 0.25)))
    if math.isfinite(value) and not math.isnan(low):
        assert low - 1e-9 * (1 + abs(value)) <= value <= high + 1e-9 * (1 + abs(value))
