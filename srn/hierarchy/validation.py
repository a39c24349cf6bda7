"""The faults of a hierarchy that show without solving it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from srn.declarations import unknown_parameter
from srn.errors import Fault, ModelError, did_you_mean
from srn.expressions.aggregates import is_aggregate
from srn.expressions.tree import Activity, Expr, Function, Name, Operator, names_in, total, walk
from srn.hierarchy.elements import Submodel
from srn.hierarchy.independence import Independence
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import expressions, lookup
from srn.hierarchy.operators import block_of, net_of
from srn.nets.definitions import in_order, parameter_values, with_sources
from srn.nets.validation import faults_of as net_faults

_MOST_HINTS = 50


def faults_of(
    hierarchy: Hierarchy, checked: dict[int, Independence | None] | None = None
) -> list[Fault]:
    """Every wrong name, misplaced operator and circular definition, at every level."""
    top, checked = checked is None, {} if checked is None else checked
    faults = list(_constants(hierarchy))
    for part in hierarchy.submodels.values():
        faults += _imports(hierarchy, part)
        if id(model := part.resolved) not in checked:
            checked[id(model)] = None
            inner = faults_of(model, checked) if isinstance(model, Hierarchy) else net_faults(model)
            faults += (replace(f, key=("submodels", part.name, *f.key)) for f in inner)
    for key, expr in expressions(hierarchy):
        for node in walk(expr, into_operators=False):
            try:
                _check(hierarchy, node, key[0] == "blocks" and node is expr, len(faults))
            except ModelError as error:
                faults += (replace(fault, key=key) for fault in error.faults)
    if faults:
        return faults
    checked[id(hierarchy)] = independence = Independence(hierarchy, checked)
    return _structure(hierarchy, independence, top)


def _constants(hierarchy: Hierarchy) -> Iterator[Fault]:
    constants: dict[tuple[str, ...], Expr | None] = {}
    constants |= {("parameters", name): expr for name, expr in hierarchy.parameters.items()}
    for name, block in hierarchy.blocks.items():
        constants |= {("blocks", name, "k"): block.k, ("blocks", name, "copies"): block.copies}
    faults: list[Fault] = []
    for key, expr in constants.items():
        for node in () if expr is None else walk(expr, into_operators=False):
            known = isinstance(node, Name) and node.name in hierarchy.parameters
            leaf = isinstance(node, Name | Operator | Activity | Function)
            if (leaf or is_aggregate(node)) and not known:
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
        if block_of(hierarchy, node) is None:
            net_of(hierarchy, node)
    elif is_aggregate(node):
        raise ModelError(f"'{node}' goes over a net's subnets; use it inside an operator")
    elif isinstance(node, Activity | Function):
        raise ModelError(f"'{node}' needs a marking; use it in a measure of a submodel")


def _structure(hierarchy: Hierarchy, independence: Independence, top: bool) -> list[Fault]:
    """Definitions that use themselves, and parts that are not independent."""
    uses = {
        name: [used for used in names_in(expr) if used != name or "." not in used]
        for name, expr in (*hierarchy.formulas.items(), *hierarchy.measures.items())
    }
    uses |= {name: names_in(*block.parts) for name, block in hierarchy.blocks.items()}
    definitions = {name: total(Name(n) for n in used if n in uses) for name, used in uses.items()}
    try:
        order = in_order("", definitions)
    except ModelError as error:
        (fault,) = error.faults
        message = f"{fault.message}; a cycle must pass through a submodel's imports"
        return [Fault(message, (str(lookup(hierarchy, fault.key[1])), fault.key[1]))]
    # An inner hierarchy's other names may be parts of a block further out.
    needed = with_sources(hierarchy.blocks, definitions) if top else uses
    return [fault for name in order if name in needed for fault in independence.add(name)]
