"""The immutable expression tree.

Nodes are interned, so two expressions are structurally equal exactly when they are the same
object. Compare them with `is`: `==` builds a condition.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NoReturn, Self, TypeAlias, TypeVar, cast
from weakref import WeakValueDictionary

from srn.errors import ModelError, NotBooleanError

T = TypeVar("T")
MarkingFunction: TypeAlias = Callable[[Mapping[str, Any]], Any]
ExprLike: TypeAlias = "Expr | float | str | MarkingFunction"

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
#: Each function's least and greatest number of arguments.
FUNCTIONS: dict[str, tuple[int, float]] = {
    "min": (1, math.inf),
    "max": (1, math.inf),
    "comb": (2, 2),
    **dict.fromkeys(("abs", "floor", "ceil", "sqrt"), (1, 1)),
    **dict.fromkeys(("exp", "expm1", "log", "log10", "log1p"), (1, 1)),
}
#: Each measure operator's arguments. `before` may be left out.
OPERATORS: dict[str, tuple[str, ...]] = {
    "steady": ("reward",),
    "frequency": ("condition",),
    "at": ("time", "reward"),
    "accumulated": ("time", "reward"),
    "reached": ("time", "condition", "before"),
    "time_to": ("condition",),
    "until": ("condition", "reward"),
    "passage": ("entry", "goal"),
}
#: The operators that are means. Every solution answers these; it must declare any others.
MEANS = OPERATORS.keys() - {"passage"}
#: The arguments of the forms in which an operator stands for a random quantity.
STATISTICS = {
    "probability": ("comparison",),
    "variance": ("operator",),
    "quantile": ("chance", "operator"),
}
# What `statistics.py` makes of those forms, such as "accumulated >". They have roles of their own,
# since a "quantity" is not linear as a "reward" is. The simulator alone asks for a "moment".
OPERATORS |= {
    f"{mean} {statistic}": (
        *["level"] * (statistic != "variance"),
        *({"reward": "quantity", "condition": "goal"}.get(role, role) for role in OPERATORS[mean]),
    )
    for mean in ("at", "accumulated", "time_to", "until", "passage")
    for statistic in (">", ">=", "variance", "quantile", "moment")
}
#: The roles of arguments that are expressions of parameters. The others are read in markings.
CONSTANT_ROLES = ("time", "level")

_interned: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()


def _binary(op: str, reflected: bool = False) -> Callable[[Expr, ExprLike], Expr]:
    def method(self: Expr, other: ExprLike) -> Expr:
        if op in ("and", "or") and isinstance(other, numbers.Real) and not isinstance(other, bool):
            # Python reads a >= 2 & b as a >= (2 & b), which would be a wrong number in silence.
            sign = "&" if op == "and" else "|"
            raise NotBooleanError(
                f"{sign} joins conditions, and {other} is a number. Put each comparison in "
                f"parentheses: (a >= 2) {sign} (b > 0)"
            )
        left, right = (as_expr(other), self) if reflected else (self, as_expr(other))
        return apply("+", left, -right) if op == "-" else apply(op, left, right)

    return method


class Expr:
    """An expression of places and parameters. Combine with arithmetic, `&`, `|` and `~`."""

    __slots__ = ("__weakref__", "_label", "args")
    __array_ufunc__ = None  # NumPy scalars must defer to our reflected operators.
    args: tuple[Expr, ...]
    _label: Any

    @classmethod
    def _make(cls, label: Any, args: tuple[Expr, ...] = (), key: Hashable = None) -> Self:
        identity: Any = (cls, label if key is None else key, *map(id, args))
        node = _interned.get(identity)
        if node is None:
            node = object.__new__(cls)
            object.__setattr__(node, "_label", label)
            object.__setattr__(node, "args", args)
            _interned[identity] = node
        return cast(Self, node)

    __add__, __radd__ = _binary("+"), _binary("+", True)
    __sub__, __rsub__ = _binary("-"), _binary("-", True)
    __mul__, __rmul__ = _binary("*"), _binary("*", True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", True)
    __floordiv__, __rfloordiv__ = _binary("//"), _binary("//", True)
    __mod__, __rmod__ = _binary("%"), _binary("%", True)
    __pow__, __rpow__ = _binary("**"), _binary("**", True)
    __and__, __rand__ = _binary("and"), _binary("and", True)
    __or__, __ror__ = _binary("or"), _binary("or", True)
    __lt__, __le__, __gt__, __ge__ = _binary("<"), _binary("<="), _binary(">"), _binary(">=")

    def __eq__(self, other: ExprLike) -> Expr:  # type: ignore[override]
        return apply("==", self, as_expr(other))

    def __ne__(self, other: ExprLike) -> Expr:  # type: ignore[override]
        return apply("!=", self, as_expr(other))

    __hash__ = object.__hash__

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __invert__(self) -> Expr:
        return apply("not", self)

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __bool__(self) -> NoReturn:
        raise NotBooleanError(
            f"'{self}' has no truth value until it meets a marking. Write &, | or ~ for and, or "
            "and not, with each comparison in parentheses: (a > 0) & (b > 0). For if, min and "
            "max use srn.where, srn.minimum and srn.maximum."
        )

    def __xor__(self, other: object) -> NoReturn:
        raise NotBooleanError("in Python a power is written **, not ^")

    __rxor__ = __xor__

    def __float__(self) -> NoReturn:
        raise NotBooleanError(
            f"'{self}' has no value until the model is solved. For functions of it use srn.exp, "
            "srn.log, srn.sqrt, srn.floor and srn.ceil, not those of math or NumPy."
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("expressions are immutable")

    def __str__(self) -> str:
        from srn.expressions.printer import to_text

        return to_text(self)

    def __repr__(self) -> str:
        return f"<Expr {self}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A flat list, since pickle would recurse through a deep tree.
        nodes = walk(self)
        slot = {node: i for i, node in enumerate(nodes)}
        return _rebuild, ([(type(n), n._label, [slot[a] for a in n.args]) for n in nodes],)


class Number(Expr):
    """A constant. Conditions are 0 or 1, and NaN stands for an undefined value."""

    __slots__ = ()

    def __new__(cls, value: float) -> Self:
        number = float(value) + 0.0  # Adding zero turns -0.0 into 0.0.
        return cls._make(number, key="nan" if math.isnan(number) else None)

    @property
    def value(self) -> float:
        return cast(float, self._label)


class Name(Expr):
    """A place, parameter, formula or measure; the net that holds it says which."""

    __slots__ = ()

    def __new__(cls, name: str) -> Self:
        return cls._make(name)

    @property
    def name(self) -> str:
        return cast(str, self._label)


class Apply(Expr):
    """An operation on `args`. Build it with `apply`.

    `op` is a key of `FUNCTIONS`, one of `COMPARISONS`, `+ * and or` (any number of arguments),
    `/ // % **`, `neg`, `not`, or `if` (condition, then, else). `a - b` is `a + neg(b)`.
    In a measure as it was written, it may be a key of `STATISTICS` too.
    """

    __slots__ = ()

    @property
    def op(self) -> str:
        return cast(str, self._label)


class Operator(Expr):
    """A measure operator: a key of `OPERATORS`, applied to `args`."""

    __slots__ = ()

    def __new__(cls, op: str, *args: Expr) -> Self:
        return cls._make(op, args)

    @property
    def arguments(self) -> dict[str, Expr]:
        """`args` by the names that `OPERATORS` gives them."""
        return dict(zip(OPERATORS[self.op], self.args, strict=False))

    @property
    def parts(self) -> tuple[str, Operator]:
        """Its statistic, such as ">" or "variance" or none, and the mean that it is one of."""
        mean, _, statistic = self.op.partition(" ")
        return statistic, Operator(mean, *self.args["level" in self.arguments :])

    @property
    def op(self) -> str:
        return cast(str, self._label)


class Activity(Expr):
    """`fires(T)`, `enabled(T)` or `dead()`: what the transitions do in a marking."""

    __slots__ = ()

    def __new__(cls, op: str, transition: str = "") -> Self:
        return cls._make((op, transition))

    @property
    def op(self) -> str:
        return cast(str, self._label[0])

    @property
    def transition(self) -> str:
        return cast(str, self._label[1])


class Function(Expr):
    """A Python function of the marking.

    `scope` maps the names that the function knows to those of the net that it was included in.
    """

    __slots__ = ()

    def __new__(cls, function: MarkingFunction, scope: Mapping[str, str] | None = None) -> Self:
        key = (id(function), scope and tuple(scope.items()))
        return cls._make((function, scope), key=key)

    @property
    def function(self) -> MarkingFunction:
        return cast(MarkingFunction, self._label[0])

    @property
    def scope(self) -> Mapping[str, str] | None:
        return cast("Mapping[str, str] | None", self._label[1])


def _rebuild(rows: list[tuple[type[Expr], Any, list[int]]]) -> Expr:
    nodes: list[Expr] = []
    for kind, label, slots in rows:
        if kind is Function:
            nodes.append(Function(*label))
        elif kind is Number:
            nodes.append(Number(label))
        else:
            nodes.append(kind._make(label, tuple(nodes[i] for i in slots)))
    return nodes[-1]


ZERO, ONE, INFINITY = Number(0), Number(1), Number(math.inf)
_CHAINED = {"+": ZERO, "*": ONE, "and": ONE, "or": ZERO}


def apply(op: str, *args: Expr) -> Expr:
    """The node for `op`. Chains such as a + b + c stay flat, so long sums are not deep."""
    if op == "neg" and isinstance(args[0], Number):
        return Number(-args[0].value)
    if op in _CHAINED:
        if not args:
            return _CHAINED[op]
        if len(args) == 1:
            return args[0] if op in "+*" or is_condition(args[0]) else args[0] != 0
        if isinstance(args[0], Apply) and args[0].op == op:
            args = args[0].args + args[1:]
    return Apply._make(op, args)


def is_condition(expr: Expr) -> bool:
    """Whether the form of `expr` shows that it is 0 or 1."""
    if isinstance(expr, Apply):
        return expr.op in COMPARISONS or expr.op in ("and", "or", "not")
    return expr is ZERO or expr is ONE or (isinstance(expr, Activity) and expr.op != "fires")


def as_expr(value: ExprLike) -> Expr:
    """An expression from one, or from a number, a string or a function of the marking."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, str):
        from srn.expressions.parser import parse

        return parse(value)
    if isinstance(value, numbers.Real) or type(value).__name__ in ("bool", "Decimal"):
        try:
            number = float(cast(float, value))
        except OverflowError:
            raise ModelError("this number is too large: the limit is about 1.8e308") from None
        if math.isnan(number):
            raise ModelError("nan is not a number")
        return Number(number)
    if callable(value):
        return Function(value)
    raise ModelError(f"expected a number, an expression or a function, not {value!r}")


def walk(
    *roots: Expr, into_operators: bool = True, stop: Callable[[Expr], bool] | None = None
) -> list[Expr]:
    """Every distinct node, each after its arguments, but nothing below one that says `stop`.

    There is no recursion, so any depth works.
    """
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            closed = not node.args or (not into_operators and isinstance(node, Operator))
            if not (closed or (stop and stop(node))):
                stack.extend([(arg, False) for arg in reversed(node.args)])
    return order


def fold(root: Expr, visit: Callable[[Expr, list[T]], T], *, into_operators: bool = True) -> T:
    """Combine bottom-up: `visit` gets each distinct node once, with its arguments' results."""
    done: dict[Expr, T] = {}
    for node in walk(root, into_operators=into_operators):
        closed = not into_operators and isinstance(node, Operator)
        done[node] = visit(node, [] if closed else [done[arg] for arg in node.args])
    return done[root]


def rewrite(root: Expr, leaf: Callable[[Expr], Expr], *, into_operators: bool = True) -> Expr:
    """A copy with each leaf passed through `leaf`. Operators not entered count as leaves."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Apply):
            return apply(node.op, *args)
        return Operator(node.op, *args) if args and isinstance(node, Operator) else leaf(node)

    return fold(root, visit, into_operators=into_operators)


def substitute(root: Expr, values: Mapping[str, Expr], *, into_operators: bool = True) -> Expr:
    """A copy with the names in `values` replaced."""
    return rewrite(
        root,
        lambda node: values.get(node.name, node) if isinstance(node, Name) else node,
        into_operators=into_operators,
    )


def names_in(*roots: Expr, into_operators: bool = True) -> list[str]:
    """The distinct names that are mentioned, in reading order."""
    return [n.name for n in walk(*roots, into_operators=into_operators) if isinstance(n, Name)]


def operators_in(*roots: Expr) -> list[Operator]:
    """The distinct operators of some measures."""
    return [node for node in walk(*roots, into_operators=False) if isinstance(node, Operator)]


def total(terms: Iterable[ExprLike]) -> Expr:
    """The sum of any number of terms, built in one step."""
    return apply("+", *map(as_expr, terms))
