"""Expression tree to text that parses back to the same tree."""

from srn.expressions.parser import (
    ATOM,
    BINDING,
    CHOICE,
    COMPARISON,
    KEYWORDS,
    NOT,
    OR,
    PLAIN_NAME,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
)
from srn.expressions.tree import Activity, Apply, Expr, Function, Name, Number, Operator, fold

# Text, how tightly it binds, and for a negative term the text that follows " - " in a sum.
_Printed = tuple[str, int, str | None]


def to_text(expr: Expr) -> str:
    """`expr` in the syntax of model files."""
    return fold(expr, _print)[0]


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`, with no ".0" on whole numbers."""
    return str(int(value)) if abs(value) < 1e15 and value == int(value) else repr(float(value))


def name_text(name: str) -> str:
    """`name`, in backticks if it would not parse without."""
    if PLAIN_NAME.fullmatch(name) and name not in KEYWORDS:
        return name
    return "`" + name.replace("`", "``") + "`"


def _within(part: _Printed, least: int) -> str:
    return part[0] if part[1] >= least else f"({part[0]})"


def _print(node: Expr, args: list[_Printed]) -> _Printed:
    if isinstance(node, Number):
        text = number_text(node.value)
        return (text, SIGN, text[1:]) if node.value < 0 else (text, ATOM, None)
    if isinstance(node, Name):
        return name_text(node.name), ATOM, None
    if isinstance(node, Activity):
        return f"{node.op}({node.transition and name_text(node.transition)})", ATOM, None
    if isinstance(node, Function):
        return f"<function {getattr(node.function, '__name__', '').strip('<>')}>", ATOM, None
    assert isinstance(node, Apply | Operator)
    if " " in node.op:
        return _statistic(node.op, [arg[0] for arg in args]), ATOM, None
    if node.op == "neg":
        return "-" + _within(args[0], SIGN), SIGN, _within(args[0], PRODUCT)
    return *_operation(node.op, args), None


def _statistic(op: str, args: list[str]) -> str:
    """A flat operator such as "accumulated >", in the form that it comes from."""
    mean, statistic = op.split()
    level = "" if statistic == "variance" else args.pop(0)
    random = f"{mean}({', '.join(args)})"
    random = f"steady({args[1]})" if (mean, args[0]) == ("at", "inf") else random
    if statistic in BINDING:
        return f"probability({random} {statistic} {level})"
    return f"{statistic}({level and level + ', '}{random})"


def _operation(op: str, args: list[_Printed]) -> tuple[str, int]:
    if op == "not":
        return "not " + _within(args[0], NOT), NOT
    if op == "if":
        return f"{_within(args[1], OR)} if {_within(args[0], OR)} else {args[2][0]}", CHOICE
    if op == "**":
        return f"{_within(args[0], ATOM)} ** {_within(args[1], SIGN)}", POWER
    if op == "+":
        rest = (f" - {a[2]}" if a[2] else f" + {_within(a, PRODUCT)}" for a in args[1:])
        return _within(args[0], SUM) + "".join(rest), SUM
    if op not in BINDING:
        return f"{op}({', '.join(arg[0] for arg in args)})", ATOM
    binding = BINDING[op]
    first = _within(args[0], binding + (binding == COMPARISON))
    return f" {op} ".join([first, *(_within(arg, binding + 1) for arg in args[1:])]), binding
