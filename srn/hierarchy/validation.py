"""The faults of a hierarchy that show without solving it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from srn.declarations import unknown_parameter
from srn.errors import Fault, ModelError, did_you_mean
from srn.expressions.aggregates import is_aggregate
from srn.expressions.statistics import is_statistic, lowered
from srn.expressions.tree import (
    Activity,
    Expr,
    Function,
    Name,
    Operator,
    is_condition,
    names_in,
    total,
    walk,
)
from srn.hierarchy.elements import Submodel
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import COMPOSITES, expressions, lookup
from srn.hierarchy.operators import is_logical, net_of, on_markings, table_of
from srn.hierarchy.parts import complemented
from srn.nets.definitions import in_order, parameter_values
from srn.nets.validation import faults_of as net_faults

_MOST_HINTS = 50


def faults_of(hierarchy: Hierarchy, checked: set[int] | None = None) -> list[Fault]:
    """Every wrong name, misplaced operator and circular definition, at every level."""
    checked = set() if checked is None else checked
    faults = list(_constants(hierarchy))
    for part in hierarchy.submodels.values():
        faults += _imports(hierarchy, part)
        if id(model := part.resolved) not in checked:
            checked.add(id(model))
            inner = faults_of(model, checked) if isinstance(model, Hierarchy) else net_faults(model)
            faults += (replace(f, key=("submodels", part.name, *f.key)) for f in inner)
    for key, expr in expressions(hierarchy):
        is_part = key[0] in COMPOSITES
        for term in _terms(expr) if is_part else [expr]:
            condition = is_part and on_markings(hierarchy, term)
            for node in [term] if condition else walk(term, into_operators=False):
                try:
                    if condition:
                        _check_condition(hierarchy, term)
                    else:
                        _check(hierarchy, node, is_part and node is term, len(faults))
                except ModelError as error:
                    faults += (replace(fault, key=key) for fault in error.faults)
    return faults or _circles(hierarchy)


def _terms(part: Expr) -> list[Expr]:
    """What a part joins with `and`, `or` and `not`."""
    nodes = walk(part, stop=lambda node: not is_logical(node)) if part.args else [part]
    return [node for node in nodes if not is_logical(node)]


def _constants(hierarchy: Hierarchy) -> Iterator[Fault]:
    constants: dict[tuple[str, ...], Expr | None] = {}
    constants |= {("parameters", name): expr for name, expr in hierarchy.parameters.items()}
    for name, block in hierarchy.blocks.items():
        constants |= {("blocks", name, "k"): block.k, ("blocks", name, "copies"): block.copies}
    constants |= {("gates", name, "k"): gate.k for name, gate in hierarchy.gates.items()}
    faults: list[Fault] = []
    for key, expr in constants.items():
        for node in () if expr is None else walk(expr, into_operators=False):
            known = isinstance(node, Name) and node.name in hierarchy.parameters
            leaf = isinstance(node, Name | Operator | Activity | Function)
            if (leaf or is_aggregate(node) or is_statistic(node)) and not known:
                hints = len(faults) < _MOST_HINTS
                hint = did_you_mean(str(node), hierarchy.parameters) if hints else ""
                if not hint and key[0] == "parameters":
                    hint = "; a value that comes from a submodel is a formula"
                faults.append(Fault(f"'{node}' is not a parameter of the hierarchy{hint}", key))
    yield from faults
    if not faults:
        try:
            parameter_values(hierarchy.parameters)
        except ModelError as error:
            yield from error.faults


def _imports(hierarchy: Hierarchy, part: Submodel) -> Iterator[Fault]:
    known = part.resolved.parameters
    for name, expr in part.imports.items():
        if name in known:
            continue
        constant = all(used in hierarchy.parameters for used in names_in(expr))
        if part.model is part.resolved or not constant:  # A template checks its own keys.
            key = ("submodels", part.name, "imports", name)
            yield replace(unknown_parameter(name, known, "submodel"), key=key)


def _check(hierarchy: Hierarchy, node: Expr, is_part: bool, faults: int) -> None:
    if isinstance(node, Name):
        lookup(hierarchy, node.name, hints=faults < _MOST_HINTS)
        if node.name in hierarchy.submodels and not is_part:
            raise ModelError(
                f"'{node}' is a submodel; name one of its measures, as {node}.availability"
            )
    elif isinstance(node, Operator):
        net_of(hierarchy, node)
    elif is_logical(node) and not faults:  # So its names are known.
        for name in (arg.name for arg in node.args if isinstance(arg, Name)):
            if table_of(hierarchy, name) in ("events", "gates"):
                advice = f"write 1 - {name}" if node.op == "not" else "declare a gate"
                raise ModelError(f"here '{name}' is a probability, and no condition; {advice}")
    elif is_statistic(node):
        lowered(node)
    elif is_aggregate(node):
        raise ModelError(f"'{node}' goes over a net's subnets; use it inside an operator")
    elif isinstance(node, Activity | Function):
        raise ModelError(f"'{node}' needs a marking; use it in a measure of a submodel")


def _check_condition(hierarchy: Hierarchy, part: Expr) -> None:
    net_of(hierarchy, part)
    inner = complemented(part)[0]
    if not (is_condition(inner) or isinstance(inner, Name) or is_aggregate(inner)):
        raise ModelError(
            f"'{part}' reads a marking, but is no condition; compare it with a number, or take "
            f"its mean with steady({part})"
        )


def _circles(hierarchy: Hierarchy) -> list[Fault]:
    """Definitions that use themselves."""
    named = {**hierarchy.formulas, **hierarchy.events, **hierarchy.measures}
    exported = {name for name in hierarchy.measures if "." in name and named[name] is Name(name)}
    uses = {name: names_in(expr) for name, expr in named.items() if name not in exported}
    uses |= {name: names_in(*composite.parts) for name, composite in hierarchy._composites()}
    definitions = {name: total(Name(n) for n in used if n in uses) for name, used in uses.items()}
    try:
        in_order("", definitions)
    except ModelError as error:
        (fault,) = error.faults
        message = f"{fault.message}; a cycle must pass through a submodel's imports"
        return [Fault(message, (str(lookup(hierarchy, fault.key[1])), fault.key[1]))]
    return []
