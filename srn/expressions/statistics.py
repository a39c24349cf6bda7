"""`probability`, `variance` and `quantile`: from the forms that people write to flat operators.

They stay as they were written, as `Apply` nodes, until measures are asked of a solution. Then each
becomes a mean where that is exact, and otherwise a flat operator such as "accumulated >".
"""

from __future__ import annotations

from typing import TypeGuard

from srn.errors import ModelError
from srn.expressions.functions import maximum, where
from srn.expressions.scalar import reduced, simplify
from srn.expressions.tree import (
    COMPARISONS,
    INFINITY,
    ONE,
    STATISTICS,
    ZERO,
    Apply,
    Expr,
    Operator,
    apply,
    fold,
    is_condition,
    operators_in,
    rewrite,
    walk,
)

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_EXAMPLES = {
    "probability": "probability(time_to(down) > 100)",
    "variance": "variance(time_to(down))",
    "quantile": "quantile(0.9, time_to(down))",
}


def is_statistic(node: Expr) -> TypeGuard[Apply]:
    """Whether `node` is `probability`, `variance` or `quantile`, as it was written."""
    return isinstance(node, Apply) and node.op in STATISTICS


def lowered(measure: Expr) -> Expr:
    """`measure`, with the measures that it uses written out, as arithmetic on flat operators."""
    if not any(map(is_statistic, walk(measure, into_operators=False))):
        return measure

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if is_statistic(node):
            return _lowered(node)
        return apply(node.op, *args) if isinstance(node, Apply) else node

    return fold(measure, visit, into_operators=False)


def in_moments(measure: Expr) -> Expr:
    """`measure` with each variance of a reward at a time as two means, which may cancel."""

    def leaf(node: Expr) -> Expr:
        if not (isinstance(node, Operator) and node.op == "at variance"):
            return node
        time, reward = node.args
        return Operator("at", time, reward * reward) - Operator("at", time, reward) ** 2

    found = any(operator.op == "at variance" for operator in operators_in(measure))
    return rewrite(measure, leaf, into_operators=False) if found else measure


def _lowered(node: Apply) -> Expr:
    *chance, subject = node.args
    op, found = node.op, operators_in(subject)
    if any(map(is_statistic, walk(*node.args))):
        raise ModelError(f"{op}() cannot hold probability(), variance() or quantile()")
    if not found or operators_in(*chance):
        form = "the chance first, and then an operator" if chance else "an operator"
        raise ModelError(f"{op}() needs {form}, as in {_EXAMPLES[op]}")
    if op == "probability" and not is_condition(subject):
        raise ModelError(f"probability() needs a comparison, as in {_EXAMPLES[op]}")
    if len(found) > 1 or not _once(subject):
        raise ModelError(
            f"in {op}() an operator stands for a random quantity, and there is room for one: "
            "join rewards inside it, and compare it with numbers and parameters"
        )
    (random,) = found
    if random.op == "frequency":
        raise ModelError(
            f"a long-run frequency is not random, so it has no {op}(); count firings up to a "
            "time with accumulated(t, fires(T))"
        )

    def given(value: Expr) -> Expr:
        return rewrite(subject, lambda n: value if n is random else n, into_operators=False)

    if random.op in ("steady", "at"):
        *time, reward = random.args
        if op == "probability":
            return Operator(random.op, *time, given(reward))
        return Operator(f"at {op}", *chance, *time or [INFINITY], given(reward))
    if random.op == "reached":
        no, yes = given(ZERO), given(ONE)
        if op == "probability":
            return yes * random + no * (1 - random)
        if op == "variance":
            return (yes - no) ** 2 * random * (1 - random)
        raise ModelError(f"reached() is 0 or 1, and has no useful quantile; try {_EXAMPLES[op]}")
    if op == "probability":
        return _probability(subject, random)
    scale, _ = _undone(subject, ZERO, op)
    if op == "variance":
        spread = Operator(f"{random.op} variance", *random.args)
        return spread if scale is ONE else scale**2 * spread
    # A negative factor turns the distribution round. Only where it is flat does the side matter.
    share = simplify(where(scale > 0, chance[0], 1 - chance[0]), lossless=True)
    share = share if scale is not ONE else chance[0]
    return given(Operator(f"{random.op} quantile", share, *random.args))


def _once(subject: Expr) -> bool:
    """Whether the operator stands once in `subject`, or once in each of the conditions it joins."""

    def visit(node: Expr, counts: list[int]) -> int:
        if isinstance(node, Apply) and node.op in ("and", "or"):
            return max(counts)
        return sum(counts) + isinstance(node, Operator)

    return fold(subject, visit, into_operators=False) == 1


def _probability(event: Expr, random: Operator) -> Expr:
    """The chance of a condition on one random quantity."""
    assert isinstance(event, Apply)
    if event.op == "not" and is_condition(event.args[0]):
        return 1 - _probability(event.args[0], random)
    if event.op in COMPARISONS:
        flipped = not operators_in(event.args[0])
        side, level = event.args[::-1] if flipped else event.args
        op = _MIRRORED[event.op] if flipped else event.op
        scale, level = _undone(side, level, "probability")
        rising, falling = (_compared(random, sign, level) for sign in (op, _MIRRORED[op]))
        return reduced("if", [simplify(scale > 0), rising, falling])
    if len(event.args) == 2 and event.op in ("and", "or") and all(map(_one_sided, event.args)):
        # Of two half-lines that point the same way, one holds the other.
        a, b = (_probability(part, random) for part in event.args)
        nested = simplify(_points_up(event.args[0]) == _points_up(event.args[1]))
        if event.op == "and":
            return reduced("if", [nested, apply("min", a, b), maximum(a + b - 1, 0)])
        return reduced("if", [nested, maximum(a, b), apply("min", a + b, ONE)])
    raise ModelError(
        f"probability() can compare {random.op}() with one level, or with two as in 'a < x <= b'"
    )


def _one_sided(event: Expr) -> bool:
    return getattr(event, "op", "") in ("<", "<=", ">", ">=") and bool(operators_in(event))


def _points_up(event: Expr) -> Expr:
    """Whether a comparison holds for large values of its operator."""
    assert isinstance(event, Apply)
    flipped = not operators_in(event.args[0])
    scale, _ = _undone(event.args[flipped], ZERO, "probability")
    return scale > 0 if (event.op[0] == ">") != flipped else scale < 0


def _compared(random: Operator, sign: str, level: Expr) -> Expr:
    above, at_least = (Operator(f"{random.op} {s}", level, *random.args) for s in (">", ">="))
    over: Expr = above
    if random.op == "time_to":
        unreached = 1 - Operator(
            "reached", simplify(maximum(level, 0), lossless=True), *random.args
        )
        in_range = simplify((level >= 0) & (level < INFINITY))
        over = reduced("if", [in_range, unreached, simplify(level < 0)])
    if sign in ("==", "!="):
        return at_least - above if sign == "==" else 1 - at_least + above
    return {">": over, ">=": at_least, "<": 1 - at_least, "<=": 1 - over}[sign]


def _undone(side: Expr, level: Expr, op: str) -> tuple[Expr, Expr]:
    """The factor of the operator in `side`, and its value where `side` equals `level`."""
    scale: Expr = ONE
    while isinstance(side, Apply):
        (k,) = (k for k, arg in enumerate(side.args) if operators_in(arg))
        others = side.args[:k] + side.args[k + 1 :]
        if side.op == "+":
            level = level - apply("+", *others)
        elif side.op == "neg":
            scale, level = -scale, -level
        elif side.op == "*":
            scale, level = scale * apply("*", *others), level / apply("*", *others)
        elif side.op == "/" and not k:
            scale, level = scale / others[0], level * others[0]
        else:
            raise ModelError(
                f"in {op}() this operator can only be added to, multiplied and divided by "
                f"numbers and parameters; write '{side}' another way"
            )
        side = side.args[k]
    return scale, level
