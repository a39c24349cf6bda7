"""Where a query's value can lie, whatever the replications show."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import TypeAlias

from srn.expressions.operations import OPERATIONS
from srn.expressions.tree import Apply, Expr, Name, Number, fold, is_condition
from srn.simulation.queries import LONG, Estimand
from srn.simulation.recording import ENTRIES, HIT, UNTIL, VALUE

Range: TypeAlias = tuple[float, float]
ANYTHING = (-math.inf, math.inf)
_RISING = ("floor", "ceil", "exp", "expm1", "log", "log1p", "log10", "sqrt")


def sure_range(query: Estimand, most: Callable[[str], float] = lambda _: math.inf) -> Range:
    """Limits that hold for certain, if each place holds at `most` so many tokens."""
    return _scaled(query, math.inf, math.inf, math.inf, most, ANYTHING)


def likely_range(
    query: Estimand, horizon: float, duration: float, most: Callable[[str], float]
) -> Range:
    """Limits for a replication unlike any seen, of which the longest took `duration`.

    It is taken to count an event once, to hold at `most` so many tokens, and to be no more than
    twice as long. A Python function is taken to be a condition.
    """
    return _scaled(query, 1.0, horizon, 2 * duration or math.inf, most, (0.0, 1.0))


def largest_step(reward: Expr, moved: set[str]) -> float:
    """About how far a reward can jump when one of the places `moved` gains or loses a token."""

    def visit(node: Expr, steps: list[float]) -> float:
        if not isinstance(node, Apply):
            return float(isinstance(node, Name) and node.name in moved)
        if node.op in ("+", "neg") or not any(steps):
            return max(steps)
        factors = [abs(arg.value) for arg in node.args if isinstance(arg, Number)]
        if node.op == "*" and len(factors) == len(steps) - 1:
            return math.prod(factors) * max(steps)
        low, high = _range(node, lambda _: 1.0, (0.0, 1.0))
        return high - low if high - low < math.inf else max(steps)

    return fold(reward, visit)


def _scaled(
    query: Estimand,
    count: float,
    horizon: float,
    length: float,
    most: Callable[[str], float],
    function: Range,
) -> Range:
    if query.kind == HIT or (query.statistic in (">", ">=") and query.family != LONG):
        return 0.0, 1.0
    if query.statistic in ("moment", "quantile") and query.kind == ENTRIES:
        return 0.0, math.inf
    if query.statistic == "moment" and query.level == 2:
        low, high = _scaled(replace(query, level=1), count, horizon, length, most, function)
        return 0.0, max(low * low, high * high)
    often = count / horizon if query.family == LONG and count < math.inf else count
    if query.kind == ENTRIES:
        return 0.0, often
    span = (query.time, query.time) if query.kind != UNTIL else (0.0, length)
    if query.kind == VALUE or query.family == LONG:
        span = (1.0, 1.0)
    parts = [_times(_range(query.reward, most, function), span)]
    firings = (0.0, math.inf if query.kind == VALUE else often)
    parts += (_times(_range(i, most, function), firings) for i in query.impulses.values())
    return _sum(parts)


def _range(expr: Expr, most: Callable[[str], float], function: Range) -> Range:
    def visit(node: Expr, args: list[Range]) -> Range:
        if isinstance(node, Number):
            return ANYTHING if math.isnan(node.value) else (node.value, node.value)
        if is_condition(node):
            return 0.0, 1.0
        if not isinstance(node, Apply):
            return (0.0, most(node.name)) if isinstance(node, Name) else function
        lows, highs = zip(*args, strict=True)
        if node.op in ("+", "*"):
            return _sum(args) if node.op == "+" else reduce(_times, args)
        if node.op == "neg":
            return -highs[0], -lows[0]
        if node.op == "abs":
            return 0.0, max(-lows[0], highs[0])
        if node.op == "if":
            return min(lows[1:]), max(highs[1:])
        if node.op in ("min", "max"):
            choose = min if node.op == "min" else max
            return choose(lows), choose(highs)
        if node.op == "/" and lows[1] > 0:
            return _times(args[0], (1 / highs[1], 1 / lows[1]))
        if node.op in _RISING and (lows[0] >= 0 or not node.op.startswith(("log", "sqrt"))):
            return OPERATIONS[node.op](lows[0]), OPERATIONS[node.op](highs[0])
        if node.op == "**" and lows[0] >= 0:
            corners = [OPERATIONS["**"](x, y) for x in args[0] for y in args[1]]
            return min(corners), max(corners)
        if node.op == "//" and lows[0] >= 0 and lows[1] > 0:
            return 0.0, highs[0] / lows[1]
        return (0.0, math.inf) if min(lows) >= 0 and node.op != "log" else ANYTHING

    return fold(expr, visit)


def _sum(parts: list[Range]) -> Range:
    low, high = (sum(ends) for ends in zip(*parts, strict=True))
    return ANYTHING if math.isnan(low) or math.isnan(high) else (low, high)


def _times(a: Range, b: Range) -> Range:
    products = [x * y if x and y else 0.0 for x in a for y in b]
    return min(products), max(products)
