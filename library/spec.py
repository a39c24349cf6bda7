"""What the five specs share: parameters, measures, checking, and the way to a net."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, field_validator, model_validator

from srn import limits
from srn.errors import Fault, LimitError, ModelError
from srn.expressions.functions import at, frequency, reached, steady, time_to, where
from srn.expressions.parser import canonical
from srn.expressions.printer import number_text
from srn.expressions.tree import (
    Expr,
    ExprLike,
    Name,
    Number,
    Operator,
    names_in,
    substitute,
    walk,
)
from srn.library.counts import WrittenCounts, worked_out
from srn.library.fields import ByName, Definition, Keys, Quantity, expression_of
from srn.library.keys import LISTS, assign, members, naming_faults, numeric_keys
from srn.nets.definitions import parameter_values
from srn.nets.net import Net

if TYPE_CHECKING:
    from srn.hierarchy.model import Hierarchy

_ZERO_RATE_NOTE = (
    "in the long run a zero rate may stop the system from failing or from being repaired; then "
    "the mean time of the mode that it stays in is given as inf, and that of the other as 0"
)


class Spec(Keys):
    """A system described by a few keys. It is a `srn.model.Template`.

    A rate may be an expression of `parameters` and of other keys, and a count one of `parameters`.
    """

    system: str
    format: Literal[1] = 1
    name: str | None = None
    description: str = ""
    method: str = "exact"
    mission_time: Quantity | None = None
    """Adds the measures `reliability` and `point_availability` at this time."""
    parameters: ByName[Definition] = Field(default_factory=dict)
    """Names of your own, for use in keys and measures."""
    measures: ByName[Definition] = Field(default_factory=dict)
    """Measures of your own, as in a net file."""

    # Counts are plain integers, so those written as expressions are remembered here, by position.
    _counts: WrittenCounts = PrivateAttr(default_factory=dict)
    _notes: tuple[str, ...] = PrivateAttr(default=())

    def net(self) -> Net:
        """The whole system as one net, whatever `method` says."""
        return self._assembled(self._fixed_keys(), exact=True)

    def model(self) -> Net | Hierarchy:
        """What `method` solves."""
        return self.net()

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """A copy with some keys or parameters changed; what is written in terms of them follows."""
        data = self._written()
        assign(self, data, parameters)
        return self._rebuilt(data)

    def with_measures(self, measures: Mapping[str, ExprLike]) -> Self:
        """A copy with more measures; one with a known name replaces the old."""
        return self._rebuilt(self._written() | {"measures": {**self.measures, **measures}})

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        from srn.drawing.notebook import model_bundle

        return model_bundle(self)

    def _declare(self, net: Net) -> None:
        """Add the places, transitions and formulas, `up` among them."""
        raise NotImplementedError

    def _extra_measures(self) -> dict[str, Expr]:
        """The measures that this kind adds to those of every kind."""
        return {}

    def _formulas(self, net: Net) -> None:
        """Add the measures of the closed form to a net with no places."""
        raise NotImplementedError

    def _fixed_keys(self) -> Collection[str]:
        """The keys that shape the net itself, and so cannot be its parameters."""
        return ()

    def _closed_form(self, divisors: Iterable[str]) -> Net:
        """The closed form as a net with no places. It needs the keys `divisors` above zero."""
        values = values_of(self)
        if zero := next((key for key in divisors if values[key] == 0), None):
            net = self.net()
            net.notes.append(f"the closed form needs {zero} above 0, so the net was solved instead")
            return net
        for name, expression in self.measures.items():
            if operators := [
                n.op for n in walk(expression_of(expression)) if isinstance(n, Operator)
            ]:
                message = f'a closed form has no states for {operators[0]}(); use method = "exact"'
                raise ModelError(Fault(message, ("measures", name)))
        counts = [".".join(key) for key, _, allowed in numeric_keys(self) if allowed.whole]
        net = self._assembled(counts, exact=False)
        if self.mission_time is not None:
            net.notes.append('reliability and point_availability need method = "exact"')
        return net

    def _assembled(self, fixed: Collection[str], exact: bool) -> Net:
        net = Net(self.name or self.system, self.description)
        net.notes += self._notes
        if exact:
            self._declare(net)
            for name, expr in (self._common_measures() | self._extra_measures()).items():
                net.measure(name, expr)
        else:
            self._formulas(net)
        constants = declare_parameters(net, self, fixed)
        needed = (".failure_rate", ".repair_rate", ".travel_rate", ".reconfiguration_rate")
        if any(value == 0 and f".{key}".endswith(needed) for key, value in values_of(self).items()):
            net.notes.append(_ZERO_RATE_NOTE)
        own = {
            name: substitute(expression_of(text), constants) for name, text in self.measures.items()
        }
        return _with_own_measures(net, own) if own else net

    def _common_measures(self) -> dict[str, Expr]:
        up, rate = Name("up"), Name("failure_frequency")
        available, unavailable = Name("availability"), Name("unavailability")
        measures = {
            "availability": steady(up),
            "unavailability": steady(~up),
            "failure_frequency": frequency(~up),
            "mean_up_time": where(available > 0, available / rate, 0),
            "mean_down_time": where(unavailable > 0, unavailable / rate, 0),
            "mttff": time_to(~up),
        }
        if self.mission_time is not None:
            measures["reliability"] = 1 - reached("mission_time", ~up)
            measures["point_availability"] = at("mission_time", up)
        return measures

    def _written(self) -> dict[str, Any]:
        """The keys as they were given, in fresh tables."""
        data: dict[str, Any] = _given(self) | {"parameters": dict(self.parameters)}
        for table in LISTS.keys() & data.keys():
            data[table] = [_given(part) for part in data[table]]
        for (*start, field), text in self._counts.items():
            (data[start[0]][start[1]] if start else data)[field] = text
        return data

    def _rebuilt(self, data: dict[str, Any]) -> Self:
        twin = type(self)(**data)
        twin._notes = self._notes
        return twin

    @field_validator("parameters", "measures")
    @classmethod
    def _spelt_one_way(cls, table: dict[str, Any]) -> dict[str, Any]:
        return {canonical(name): value for name, value in table.items()}

    @model_validator(mode="wrap")
    @classmethod
    def _checked(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, dict):
            return handler(data)
        data, counts = worked_out(cls, data)
        spec = handler(data)
        spec._counts = counts
        for faults in (_name_faults, _value_faults):
            if found := list(faults(spec)):
                raise ModelError(*found)
        return spec


def definitions_of(spec: Spec) -> dict[str, Expr]:
    """The spec's own parameters, then each numeric key under its dotted name."""
    definitions = {name: expression_of(value) for name, value in spec.parameters.items()}
    definitions |= {".".join(key): expression_of(value) for key, value, _ in numeric_keys(spec)}
    every = members(spec)
    for (*start, field), text in spec._counts.items():
        definitions[every[start[1]].parameter(field).name if start else field] = expression_of(text)
    return definitions


def values_of(spec: Spec) -> dict[str, float]:
    """The value of each name in `definitions_of`."""
    return parameter_values(definitions_of(spec))


def declare_parameters(model: Net | Hierarchy, spec: Spec, fixed: Iterable[str]) -> dict[str, Expr]:
    """Make the spec's keys parameters of `model`, and give the values of those left out.

    The `fixed` keys, and what they rest on, have shaped the model and cannot be changed in it.
    """
    definitions, values = definitions_of(spec), values_of(spec)
    constants: dict[str, Expr] = {}
    pending = list(fixed)
    while pending:
        if (name := pending.pop()) not in constants:
            constants[name] = Number(values[name])
            pending += names_in(definitions[name])
    for name, expr in definitions.items():
        if name not in constants:
            model.parameter(name, substitute(expr, constants))
    return constants


def with_notes(spec: Spec, notes: Iterable[str]) -> Spec:
    """A copy whose models carry `notes` as well."""
    twin = spec.model_copy()
    twin._notes = (*spec._notes, *notes)
    return twin


def with_new_parameters(spec: Spec, parameters: Mapping[str, ExprLike]) -> Spec:
    """A copy with more names in its `parameters`."""
    return spec._rebuilt(spec._written() | {"parameters": {**spec.parameters, **parameters}})


def refuse_past_state_limit(states: int, method: str) -> None:
    """Refuse at once a net whose count of states is known to be out of reach."""
    if states > limits.STATES:
        size = f"{states:,}" if states < 10**15 else f"2**{states.bit_length() - 1}"
        raise LimitError(
            f"this system has at least {size} states, and the limit is {limits.STATES:,}; "
            f'use method = "{method}", or `srn simulate`'
        )


def _given(table: Keys) -> dict[str, Any]:
    return {field: getattr(table, field) for field in table.model_fields_set}


def _with_own_measures(net: Net, own: Mapping[str, Expr]) -> Net:
    """Add the user's measures. The template's others keep the meaning of one that is replaced."""
    replaced = {name: expr for name, expr in net.measures.items() if name in own}
    kept = {
        name: substitute(expr, replaced, into_operators=False)
        for name, expr in net.measures.items()
    }
    return net.with_measures(kept | dict(own))


def _name_faults(spec: Spec) -> Iterator[Fault]:
    every = members(spec)
    for table in LISTS.keys() & type(spec).model_fields.keys():
        if not every:
            yield Fault(f"give at least one {LISTS[table]}", (table,))
    yield from naming_faults(every)
    keys = {".".join(key) for key, _, _ in numeric_keys(spec)} | type(spec).model_fields.keys()
    for name in spec.parameters:
        if name in keys:
            message = "this is a key of the system: move it above [parameters], or rename it"
            yield Fault(message, ("parameters", name))


def _value_faults(spec: Spec) -> Iterator[Fault]:
    keys = list(numeric_keys(spec))
    paths = {".".join(key): key for key, _, _ in keys}
    scratch = Net()
    for name, expr in definitions_of(spec).items():
        scratch.parameter(name, expr)
    try:
        scratch.validate()
    except ModelError as error:
        yield from (Fault(f.message, paths.get(f.key[-1], f.key)) for f in error.faults)
        return
    values = parameter_values(scratch.parameters)
    wrong = set()
    for key, given, allowed in keys:
        if (value := values[".".join(key)]) not in allowed:
            wrong.add(key[:-1])
            source = f" (from {given})" if isinstance(given, str) else ""
            yield Fault(f"must be {allowed.rule}, not {number_text(value)}{source}", key)
    for start, table in [*((m.key, m.part) for m in members(spec)), ((), spec)]:
        if start not in wrong and (start or not wrong):
            yield from (Fault(text, (*start, key)) for key, text in table._conflicts().items())
