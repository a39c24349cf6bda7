"""The model at each point of a sweep, and the order of points that saves the most work."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from srn.analysis.sweeps.fingerprints import fingerprint
from srn.analysis.sweeps.grid import Grid, Value, is_number, point_text
from srn.declarations import UnknownParameter
from srn.errors import LimitError, ModelError, located
from srn.expressions.tree import ExprLike, as_expr, names_in
from srn.model import Model, resolve
from srn.nets.flattening import counts_of, flattened
from srn.nets.net import Net
from srn.nets.roles import roles_of
from srn.progress import report

if TYPE_CHECKING:
    from srn.hierarchy.model import Hierarchy

Load: TypeAlias = Callable[[Mapping[str, Value]], Model]

MOST_READINGS = 10_000
#: What a name changes, from the dearest to the cheapest.
STRUCTURE, RATES, MEASURES = range(3)
_SAMPLES = 8


@dataclass
class Family:
    """A model for each point of `grid`."""

    grid: Grid
    #: The model for each combination of the `reread` names, or why there is none.
    variants: dict[tuple[Value, ...], Model | ModelError]
    #: Names that are built into a model as its file is read.
    reread: list[str] = field(default_factory=list)
    #: Names that measures use and the model does not declare, such as a time.
    added: list[str] = field(default_factory=list)

    def variant(self, values: Mapping[str, Value]) -> tuple[Value, ...]:
        """The key of `variants` for a point."""
        return tuple(values[name] for name in self.reread)

    def at(self, index: int) -> Net | Hierarchy:
        """What is solved at one point."""
        values = self.grid[index]
        model = self.variants[self.variant(values)]
        if isinstance(model, ModelError):
            raise type(model)(*model.faults)
        own = {n: v for n, v in values.items() if n not in self.reread and n not in self.added}
        resolved = resolve(model, own)
        if self.added:
            resolved = resolved.copy()
            for name in self.added:
                resolved.parameter(name, values[name])  # type: ignore[arg-type]
        return resolved

    def samples(self) -> list[Net | Hierarchy]:
        """The models at the first, middle and last points, where they have one."""
        found = []
        for index in sorted({0, len(self.grid) // 2, len(self.grid) - 1}):
            with suppress(ModelError):
                found.append(self.at(index))
        return found

    def effects(self, sample: Net | Hierarchy | None) -> dict[str, int]:
        """What each name changes in `sample`, the dearest first. It guides the order alone."""
        effects = {
            name: STRUCTURE if sample is None else _effect(sample, name, {})
            for name in self.grid.axes
        }
        effects |= dict.fromkeys(self.reread, STRUCTURE) | dict.fromkeys(self.added, MEASURES)
        return dict(sorted(effects.items(), key=lambda item: item[1]))


def family_of_model(model: Model, grid: Grid) -> Family:
    """The family in which each point changes the parameters of one `model`."""
    family = Family(grid, {(): model})
    for name, values in grid.axes.items():
        if refusal := _refusal(model.with_parameters, name, values[0]):
            _add(family, model, name, refusal)
    return family


def family_of_file(load: Load, grid: Grid, measures: Mapping[str, ExprLike]) -> Family:
    """The family whose points are what `load` gives for their values, with more `measures`.

    Some formats build a value into the net, such as a priority or a number of copies. Only for
    such names is the file read again.
    """

    def measured(model: Model) -> Model:
        return model.with_measures(measures) if measures else model

    start, base = _first_reading(load, grid, measures)
    family = Family(grid, {})
    for name, values in grid.axes.items():
        refusal = _refusal(base.with_parameters, name, values[0])
        if refusal and _refusal(lambda change: load({**start, **change}), name, values[0]):
            _add(family, measured(base), name, refusal)
        elif refusal or not all(_alike(load, start, base, {name: v}) for v in _telling(values)):
            family.reread.append(name)
    if not family.reread:
        family.variants[()] = measured(base)
        return family
    keys = dict.fromkeys(family.variant(grid[index]) for index in range(len(grid)))
    if len(keys) > MOST_READINGS:
        raise LimitError(
            f"the file is read again for each value of {' and '.join(family.reread)}, "
            f"and the limit is {MOST_READINGS:,} readings; use fewer values"
        )
    for key in keys:
        change = dict(zip(family.reread, key, strict=True))
        report(f"reading the model for {point_text(change)}")
        try:
            family.variants[key] = measured(load({**start, **change}))
        except ModelError as error:
            family.variants[key] = type(error)(*error.faults)
    return family


def _first_reading(
    load: Load, grid: Grid, measures: Mapping[str, ExprLike]
) -> tuple[dict[str, Value], Model]:
    """The model as it is or, if it is not valid without them, with some of the varied values."""
    try:
        return {}, load({})
    except ModelError as error:
        first = error
    measured = set()
    for name, expression in measures.items():
        with located("measures", name):
            measured.update(names_in(as_expr(expression)))
    for index in sorted({0, len(grid) // 2, len(grid) - 1}):
        for left_out in [set(), *({name} for name in measured & grid.axes.keys()), measured]:
            start = {name: value for name, value in grid[index].items() if name not in left_out}
            with suppress(ModelError):
                return start, load(start)
    raise first


def _refusal(
    change: Callable[[Mapping[str, Any]], object], name: str, value: Value
) -> ModelError | None:
    """The error if `change` does not know `name`. A wrong value is one point's trouble only."""
    try:
        change({name: value})
    except ModelError as error:
        if unknown := [f for f in error.faults if isinstance(f, UnknownParameter)]:
            return ModelError(*unknown)
    return None


def _add(family: Family, model: Model, name: str, refusal: ModelError) -> None:
    """Make `name` a new parameter if a measure is waiting for it."""
    measures = getattr(model, "measures", {}).values()
    taken = (*getattr(model, "places", ()), *getattr(model, "formulas", ()))
    if name in taken or name not in names_in(*map(as_expr, measures)):
        raise refusal
    family.added.append(name)


def _telling(values: Iterable[Value]) -> list[Value]:
    """The values most likely to show that a reader does more with a name than note its value."""
    distinct = list(dict.fromkeys(values))
    reals = sorted(value for value in distinct if isinstance(value, float))
    whole = sorted(value for value in distinct if isinstance(value, int) and is_number(value))
    words = [value for value in distinct if not is_number(value)]
    whole = whole if len(whole) <= _SAMPLES else [*whole[:2], whole[-1]]
    return [*dict.fromkeys([*reals[:1], *reals[-1:], *whole, *words[:_SAMPLES]])]


def _alike(load: Load, start: Mapping[str, Value], base: Model, change: dict[str, Any]) -> bool:
    """Whether changing `base` gives the model that reading the file with the `change` does."""

    def reread() -> Model:
        return load({**start, **change})

    def changed() -> Model:
        model = base.with_parameters(change)
        if isinstance(model, Net):
            model.validate()
        return model

    outcomes = []
    for make in (reread, changed):
        try:
            outcomes.append(fingerprint(make()))
        except ModelError:
            outcomes.append("refused")
    return outcomes[0] == outcomes[1]


def _effect(model: Net | Hierarchy, name: str, known: dict[tuple[int, str], int]) -> int:
    """The dearest thing that a change in `name` changes. Submodels share what is `known`."""
    if (key := (id(model), name)) not in known:
        if isinstance(model, Net):
            known[key] = _effect_in_net(model, name)
        else:
            known[key] = _effect_in_hierarchy(model, name, known)
    return known[key]


def _effect_in_net(net: Net, name: str) -> int:
    try:
        net = flattened(net)
    except ModelError:
        return STRUCTURE
    roles, changed = roles_of(net), _dependants(net, name)
    shaping = roles.structural | roles.guarding | {*names_in(*counts_of(net))}
    if name not in net.parameters or changed & shaping:
        return STRUCTURE
    return RATES if changed & roles.timing else MEASURES


def _effect_in_hierarchy(model: Hierarchy, name: str, known: dict[tuple[int, str], int]) -> int:
    from srn.hierarchy.model import split

    if name not in model.parameters:
        found = split(model, name)
        return _effect(found[0].resolved, found[1], known) if found else STRUCTURE
    changed = _dependants(model, name)
    effects = (
        _effect(part.resolved, parameter, known)
        for part in model.submodels.values()
        for parameter, expr in part.imports.items()
        if changed.intersection(names_in(expr))
    )
    return min(effects, default=MEASURES)


def _dependants(model: Net | Hierarchy, name: str) -> set[str]:
    """`name`, and the parameters and formulas that follow it."""
    users: dict[str, list[str]] = {}
    for user, expr in {**model.parameters, **model.formulas}.items():
        for used in names_in(expr):
            users.setdefault(used, []).append(user)
    found, pending = set(), [name]
    while pending:
        found.add(name := pending.pop())
        pending += users.pop(name, ())
    return found
