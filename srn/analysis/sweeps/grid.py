"""The points of a sweep: the values of each varied name, and their combinations."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice, pairwise, product
from typing import Any, TypeAlias

from srn.errors import LimitError, ModelError, located
from srn.expressions.parser import canonical, parse
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Apply, Expr, Name, Number, walk

Value: TypeAlias = int | float | str | bool | None

MOST_POINTS = 100_000
_FORMS = "a list (1,2,5), whole numbers (1..5), lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT"


class Grid:
    """Every combination of some values. In the order of points, the last name changes fastest.

    The names in a list of `points` change together, as the outermost loop.
    """

    def __init__(
        self,
        vary: Iterable[tuple[Any, Any]],
        fixed: Iterable[Any] = (),
        points: Iterable[Mapping[Any, Any]] | None = None,
    ) -> None:
        self.axes: dict[str, tuple[Value, ...]] = {} if points is None else _columns(points)
        self._loops = [list(self.axes)] if self.axes else []
        for key, given in vary:
            if (name := _name(key)) in self.axes:
                raise ModelError(f"'{name}' is varied twice; give all its values at once")
            with located(name):
                self.axes[name] = _values(given)
            self._loops.append([name])
            _within_limit(len(self))
        for name in filter(self.axes.__contains__, map(_name, fixed)):
            raise ModelError(f"'{name}' is both set and varied; leave one out")
        if not self.axes:
            raise ModelError("name at least one parameter to vary")

    def __len__(self) -> int:
        return math.prod(len(self.axes[names[0]]) for names in self._loops)

    def __getitem__(self, index: int) -> dict[str, Value]:
        if not 0 <= index < len(self):
            raise IndexError(index)
        backwards = []
        for names in reversed(self._loops):
            index, position = divmod(index, len(self.axes[names[0]]))
            backwards += [(name, self.axes[name][position]) for name in reversed(names)]
        return dict(reversed(backwards))

    def nested(self, names: Sequence[str]) -> Iterator[int]:
        """The numbers of the points, in loops over `names` with the last one innermost."""
        steps, stride = {}, 1
        for loop in reversed(self._loops):
            loop = sorted(loop, key=names.index)
            rows = list(range(len(self.axes[loop[0]])))
            for name in reversed(loop[:-1]):  # Points that share the dearer values go together.
                column, first = self.axes[name], dict[Value, int]()
                ranks = [first.setdefault(value, row) for row, value in enumerate(column)]
                rows.sort(key=ranks.__getitem__)
            steps[loop[0]] = [stride * row for row in rows]
            stride *= len(rows)
        return map(sum, product(*(steps[name] for name in names if name in steps)))


def is_number(value: Value) -> bool:
    """Whether `value` is a quantity, as against a choice."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def value_text(value: Value) -> str:
    """`value` as one would type it."""
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def point_text(values: Mapping[str, Value]) -> str:
    """A point as `a=1, b=2`."""
    return ", ".join(f"{name}={value_text(value)}" for name, value in values.items())


def _name(key: Any) -> str:
    return key.name if isinstance(key, Name) else canonical(str(key))


def _within_limit(points: float) -> None:
    if points > MOST_POINTS:
        raise LimitError(f"a sweep may have {MOST_POINTS:,} points; use fewer values, or split it")


def _columns(points: Iterable[Mapping[Any, Any]]) -> dict[str, tuple[Value, ...]]:
    rows: list[dict[str, Value]] = []
    for number, point in enumerate(islice(points, MOST_POINTS + 1), 1):
        with located(f"point {number}"):
            if not isinstance(point, Mapping):
                raise ModelError(f'a point gives values by name, as {{"lam": 1e-3}}, not {point!r}')
            rows.append({_name(key): value_of(given) for key, given in point.items()})
            if odd := rows[-1].keys() ^ rows[0].keys():
                raise ModelError(f"all points need the same names, and some lack '{min(odd)}'")
    _within_limit(len(rows))
    if not rows:
        raise ModelError("give at least one point")
    return {name: tuple(row[name] for row in rows) for name in rows[0]}


def value_of(given: Any) -> Value:
    """One value. Text that spells a number is that number."""
    number = constant(given) if isinstance(given, str) else None
    return _plain(given) if number is None else number


def _values(given: Any) -> tuple[Value, ...]:
    if isinstance(given, str):
        each: Iterator[Value] = (v for item in _items(given) for v in _spelt(item))
    else:
        try:
            each = map(_plain, iter(given))
        except TypeError:
            raise ModelError(f"give a list of values, not {given!r}") from None
    values = tuple(islice(each, MOST_POINTS + 1))
    _within_limit(len(values))
    if not values:
        raise ModelError("give at least one value")
    return values


def _plain(value: Any) -> Value:
    """`value` as JSON can hold it. Whole numbers become integers, as counts must be."""
    if type(value).__module__ == "numpy" and value.ndim == 0:
        value = value.item()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Expr):
        return str(value)
    if not isinstance(value, numbers.Real | Decimal):
        raise ModelError(f"a value is a number or text, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        raise ModelError("this number is too large: the limit is about 1.8e308") from None
    if math.isnan(number):
        raise ModelError("nan is not a number")
    return int(number) if abs(number) < 1e15 and number % 1 == 0 else number


def _items(text: str) -> list[str]:
    """`text` cut at the commas that are outside parentheses."""
    text = text.strip()
    if text[:1] + text[-1:] in ("[]", "{}"):
        text = text[1:-1]
    items, depth, start = [], 0, 0
    for mark in re.finditer(r"[(),]", text):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if mark[0] == "," and depth <= 0:
            items.append(text[start : mark.start()].strip())
            start = mark.end()
    items.append(text[start:].strip())
    if not all(items):
        raise ModelError(f"a value is missing; write {_FORMS}")
    for before, item in pairwise(items):
        if re.match(r"0\d", item):
            raise ModelError(
                f"'{before},{item}' would be two values; write decimals with a point, as 0.5, "
                "with no thousands separator and no leading zero"
            )
    return items


def _spelt(item: str) -> Iterable[Value]:
    """The values that one item of a list stands for."""
    if ":" in item:
        kind, *parts = (part.strip() for part in item.split(":"))
        if kind.lower() in ("lin", "log") and len(parts) == 3:
            return map(_plain, _spaced(kind.lower() == "log", *map(_finite, parts)))
    elif ".." in item:
        ends = [constant(part) for part in item.split("..")]
        if len(ends) == 2 and "..." not in item and all(isinstance(end, int) for end in ends):
            first, last = (int(end or 0) for end in ends)
            return range(first, last + 1) if first <= last else range(first, last - 1, -1)
    elif not re.match(r"(lin|log|geom)space\(|a?range\(|lin\(|log\(.*,|[\d.]+([\s;]+[\d.])", item):
        return [value_of(item)]
    raise ModelError(f"cannot read '{item}'; write {_FORMS}")


def constant(text: str) -> float | None:
    """The number that `text` spells, such as 1/8760; None for a word or an expression of names."""
    if text.strip().lower() in ("true", "false"):
        return None
    try:
        expr = parse(text)
    except ModelError:
        if re.match(r"[-+−]?\.?\d", text):
            raise
        return None
    if not all(isinstance(node, Number | Apply) for node in walk(expr)):
        return None
    value = evaluate(expr, {})
    if math.isnan(value) or (math.isinf(value) and not isinstance(expr, Number)):
        raise ModelError(f"{text} is undefined or too large")
    number = _plain(value)
    assert isinstance(number, int | float)
    return number


def _finite(text: str) -> Decimal:
    number = constant(text)
    if number is None or math.isinf(number):
        raise ModelError(f"a range needs finite numbers, not '{text}'")
    return Decimal(repr(number))


def _spaced(geometric: bool, first: Decimal, last: Decimal, count: Decimal) -> Iterator[Decimal]:
    """Evenly spaced values. Decimal arithmetic gives 0.3 where binary gives 0.30000000000000004."""
    _within_limit(float(count))
    if count % 1 or count < 2:
        raise ModelError(f"a range ends with its count of values, 2 or more, not {count}")
    if geometric and min(first, last) <= 0:
        raise ModelError("a log range lies above 0; to add 0, write 0,log:FIRST:LAST:COUNT")
    steps = int(count) - 1
    factor = (last / first) ** (Decimal(1) / steps) if geometric else Decimal(1)
    yield first
    for k in range(1, steps):
        yield first * factor**k if geometric else (first * (steps - k) + last * k) / steps
    yield last
