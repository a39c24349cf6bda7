"""Hierarchy files: TOML with submodels, events, gates or blocks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from srn.errors import Fault, ModelError, collecting, did_you_mean, listing, located
from srn.expressions.parser import canonical
from srn.expressions.tree import as_expr
from srn.hierarchy.elements import Submodel
from srn.hierarchy.model import Hierarchy, split
from srn.hierarchy.scopes import Scope
from srn.model import Model
from srn.schemas import validated
from srn.translators.hierarchy_schema import BlockEntry, GateEntry, HierarchyFile, ReferenceEntry
from srn.translators.net_reader import net_from_data
from srn.translators.references import inside, loaded, under
from srn.translators.source import Source
from srn.translators.toml_document import Document, undotted
from srn.translators.toml_model import is_hierarchy


def from_document(document: Document, source: Source) -> Model:
    """The hierarchy in `document`, or its submodel that `source` names."""
    with document.locating(), inside(source.path.resolve()):
        hierarchy = _hierarchy(document.data, source.path.stem, source)
    hierarchy.notes += source.notes
    if source.page is not None:
        return _picked(hierarchy, canonical(source.page), source.parameters)
    return hierarchy.with_parameters(source.parameters) if source.parameters else hierarchy


def _hierarchy(data: Mapping[str, Any], name: str, source: Source) -> Hierarchy:
    if misplaced := [key for key in ("places", "transitions", "states") if key in data]:
        message = f"a hierarchy has none of its own; write [submodels.NAME.{misplaced[0]}]"
        raise ModelError(Fault(message, (misplaced[0],)))
    file = validated(HierarchyFile, data)
    hierarchy = Hierarchy(name if file.name is None else file.name, file.description)
    faults: list[Fault] = []
    for key, entry in file.submodels.items():
        if faults and "like" in entry:
            continue  # Its model may be one that has just been refused.
        with collecting(faults):
            with located("submodels", key):
                model, imports = _submodel(hierarchy, key, entry, source)
            hierarchy.submodel(key, model, imports)
    for table in ("parameters", "formulas", "events", "measures"):
        for key, value in undotted(getattr(file, table)).items():
            with collecting(faults):
                getattr(hierarchy, table[:-1])(key, value)
    for key, gate in file.gates.items():
        with collecting(faults):
            _gate(hierarchy, key, gate)
    for key, block in file.blocks.items():
        with collecting(faults):
            _block(hierarchy, key, block)
    if faults:
        raise ModelError(*dict.fromkeys(faults))
    hierarchy.validate()
    return hierarchy


def _submodel(
    hierarchy: Hierarchy, name: str, entry: dict[str, Any], source: Source
) -> tuple[Model | Submodel, dict[str, Any]]:
    inline = {key: value for key, value in entry.items() if key != "imports"}
    if not entry.keys() & {"file", "like"}:
        imports = validated(ReferenceEntry, {"imports": entry.get("imports", {})}).imports
        return _inline(inline, name, source), undotted(imports)
    reference = validated(ReferenceEntry, entry)
    imports = undotted(reference.imports)
    if reference.file is not None and reference.like is None:
        model = loaded(source.path.parent / reference.file, reference.net, "submodel")
    elif reference.file is not None or reference.net is not None:
        raise ModelError("give either `like`, or `file` and perhaps `net`")
    elif (original := canonical(reference.like or "")) not in hierarchy.submodels:
        hint = did_you_mean(original, hierarchy.submodels)
        raise ModelError(Fault(f"no submodel '{original}' comes before this one{hint}", ("like",)))
    elif not (reference.parameters or reference.measures):
        return hierarchy.submodels[original], imports
    else:
        model = hierarchy.submodels[original].model
    if reference.parameters:
        with under("parameters"):
            model = model.with_parameters(undotted(reference.parameters))
    if reference.measures:
        model = model.with_measures(undotted(reference.measures))
    return model, imports


def _inline(data: dict[str, Any], name: str, source: Source) -> Model:
    if is_hierarchy(data):
        with inside(None):
            return _hierarchy(data, name, source)
    if "system" in data:
        from srn.translators.system_reader import spec_from_data

        return spec_from_data(data)
    for key in data:
        if hint := did_you_mean(key, ("imports", "file", "like", "system")):
            raise ModelError(Fault(f"unknown key{hint}", (key,)))
    return net_from_data(data, name, folder=source.path.parent)


def _block(hierarchy: Hierarchy, name: str, entry: BlockEntry) -> None:
    given = entry.model_fields_set - {"copies"}
    if given == {"series"}:
        hierarchy.series(name, entry.series, copies=entry.copies)
    elif given == {"parallel"}:
        hierarchy.parallel(name, entry.parallel, copies=entry.copies)
    elif given == {"k", "of"}:
        hierarchy.k_of_n(name, entry.k, entry.of, copies=entry.copies)
    else:
        message = "write { series = [...] }, { parallel = [...] } or { k = 2, of = [...] }"
        raise ModelError(Fault(message, ("blocks", name)))


def _gate(hierarchy: Hierarchy, name: str, entry: GateEntry) -> None:
    given = entry.model_dump(by_alias=True, exclude_unset=True)
    if given.keys() == {"k", "of"}:
        with located("gates", name, "k"):
            k = as_expr(entry.k)
        hierarchy.gate(name, k, entry.of)
    elif len(given) == 1 and not given.keys() & {"k", "of"}:
        hierarchy.gate(name, *given.popitem())
    else:
        message = "write one of and, or, xor and not, as { or = [...] }; or { k = 2, of = [...] }"
        raise ModelError(Fault(message, ("gates", name)))


def _picked(hierarchy: Hierarchy, page: str, parameters: Mapping[str, Any]) -> Model:
    """A submodel alone. Settings are the hierarchy's where it knows them, else the submodel's."""
    outer = {
        key: value
        for key, value in parameters.items()
        if canonical(key) in (*hierarchy.parameters, *hierarchy.events)
        or split(hierarchy, canonical(key))
    }
    scope, rest = Scope(hierarchy.with_parameters(outer)), page
    while rest not in scope.hierarchy.submodels:
        found = split(scope.hierarchy, rest)
        if not (found and isinstance(found[0].resolved, Hierarchy)):
            known = [scope.dotted(name) for name in scope.hierarchy.submodels]
            hint = did_you_mean(page, known) or f"; choose one of {listing(known)}"
            raise ModelError(f"there is no submodel '{page}'{hint}")
        scope, rest = scope.child(found[0].name), found[1]
    part, child = scope.hierarchy.submodels[rest], scope.child(rest)
    own = {key: value for key, value in parameters.items() if key not in outer}
    known_now = {name: child.constants[name] for name in child.imports if name in child.constants}
    declared = getattr(child.model, "_declared", None)  # A net keeps its subnets.
    model = (declared or child.model).with_parameters(known_now | own)
    if unknown := [
        name for name in part.imports if name in child.imports.keys() - {*known_now, *own}
    ]:
        model.notes.append(
            f"'{page}' stands alone here, so {listing(unknown)} did not come from other submodels "
            "but kept the submodel's own value"
        )
    return model
