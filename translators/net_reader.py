"""Net files in."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from srn import limits
from srn.errors import Fault, LimitError, ModelError, collecting, located
from srn.expressions.parser import canonical
from srn.model import Template
from srn.nets.elements import ARC_KINDS
from srn.nets.net import Net
from srn.schemas import validated
from srn.translators.net_schema import (
    NetFile,
    PlaceEntry,
    SubnetFile,
    SubnetTables,
    TransitionEntry,
)
from srn.translators.references import inside, loaded, under
from srn.translators.source import Source
from srn.translators.toml_document import Document, undotted

_Key = tuple[str, ...]
_TABLES = ("parameters", "places", "formulas", "transitions", "measures")
_ENTRY_KEYS = {"places": PlaceEntry.model_fields, "transitions": TransitionEntry.model_fields}


def from_document(document: Document, source: Source) -> Net:
    """The net in a file, with the parameters that `source` sets."""
    source.refuse_page()
    if not document.data:
        raise ModelError("the file holds no model; `srn new net` prints one to start from")
    with inside(source.path.resolve(), is_net=True):
        net = net_from_data(document.data, source.path.stem, source.parameters, source.path.parent)
    net.notes += source.notes
    return net


def net_from_data(
    data: Mapping[str, Any],
    name: str,
    parameters: Mapping[str, Any] | None = None,
    folder: Path = Path(),
) -> Net:
    """The net that the tables of a file describe. Every fault is reported at once."""
    net = Net(str(data.get("name", name)), str(data.get("description", "")))
    reader = _Reader(folder)
    reader.fill(net, reader.checked(data, NetFile, ()), ())
    faults = reader.faults
    if parameters and not (reader.incomplete and "subnets" in data):
        with collecting(faults):
            net = net.with_parameters(parameters)
    if not reader.incomplete:
        with collecting(faults):
            net.validate()
    if faults:
        written = {k: v for k, v in reader.written.items() if k[-1] not in (parameters or ())}
        raise ModelError(*(replace(f, key=written.get(f.key, f.key)) for f in faults))
    return net


class _Reader:
    """Reads the tables of a net and of its subnets, and goes on after a fault."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.faults: list[Fault] = []
        #: With a whole table or subnet missing, every name from it would be reported as unknown.
        self.incomplete = False
        #: A value for a subnet's parameter is the enclosing net's to keep. Where it was written.
        self.written: dict[_Key, _Key] = {}

    def checked(self, data: Mapping[str, Any], kind: type[BaseModel], key: _Key) -> dict[str, Any]:
        """One level of `data`, with dotted names joined, and with its faults of shape noted."""
        with located(*key):
            data = {table: _by_name(table, value) for table, value in data.items()}
            for table, most in (("places", limits.PLACES), ("transitions", limits.TRANSITIONS)):
                if isinstance(data.get(table), dict) and len(data[table]) > most:
                    raise LimitError(f"a net may have {most:,} {table}; split it into a hierarchy")
        before = len(self.faults)
        with collecting(self.faults), located(*key):
            validated(kind, data | {"subnets": {}} if _table(data, "subnets") else data)
        self.incomplete |= any(len(f.key) == len(key) + 1 for f in self.faults[before:])
        return data

    def fill(self, net: Net, data: Mapping[str, Any], key: _Key) -> None:
        """Declare in `net` what the checked tables at `key` hold."""
        faults = self.faults
        broken = {fault.key[: len(key) + 2] for fault in faults}
        for table in _TABLES:
            declare = _DECLARATIONS[table]
            for name, entry in _table(data, table).items():
                before = len(faults)
                if (*key, table, name) not in broken:
                    with collecting(faults), located(*key):
                        declare(net, name, entry)
                if len(faults) > before or (*key, table, name) in broken:
                    with suppress(ModelError):  # A stand-in, so that its users are not blamed too.
                        declare(net, name, {"rate": 1} if table == "transitions" else 1)
        if data.keys() & {"states", "initial"}:
            self._states(net, data, key)
        for name, entry in _table(data, "subnets").items():
            with collecting(faults):
                self._subnet(net, name, entry, key)
            self.incomplete |= canonical(name) not in net.subnets

    def _states(self, net: Net, data: Mapping[str, Any], key: _Key) -> None:
        own = (*key, "states"), (*key, "initial")
        if not any(fault.key[: len(key) + 1] in own for fault in self.faults):
            with collecting(self.faults), located(*key):
                if "states" not in data:
                    message = "only a chain with [states] has this; a net starts as [places] says"
                    raise ModelError(Fault(message, ("initial",)))
                for table in sorted(data.keys() & {"places", "transitions"}):
                    message = f"a chain with [states] has no {table}; make the chain a subnet"
                    raise ModelError(Fault(message, (table,)))
                net.states(data["states"], data.get("initial"))  # type: ignore[arg-type]
                for name, transition in net.transitions.items():
                    ends = *transition.inputs, *transition.outputs
                    self.written[*key, "transitions", name, "rate"] = (*key, "states", *ends)
                return
        self.incomplete = True

    def _subnet(self, net: Net, name: str, entry: Any, around: _Key) -> None:
        key, before = (*around, "subnets", name), len(self.faults)
        if not isinstance(entry, dict):
            raise ModelError(Fault(f"expected a table: write [{'.'.join(key)}]", key))
        if isinstance(entry.get("share"), dict):
            entry = entry | {"share": undotted(entry["share"])}
        entry = self.checked(entry, SubnetFile if "file" in entry else SubnetTables, key)
        wrong = {fault.key[len(key)] for fault in self.faults[before:]}
        if wrong and ("file" in entry or wrong & {"copies", "share"}):
            return
        part, values = Net(description=str(entry.get("description", ""))), {}
        if "file" in entry:
            with located(*key):
                model = loaded(self.folder / entry["file"], entry.get("net"), "subnet")
                if not isinstance(model, Net | Template):
                    message = "a hierarchy cannot be a subnet; name one of its nets with `net`"
                    raise ModelError(Fault(message, ("file",)))
                part = model if isinstance(model, Net) else model.net()
                with under("parameters"):
                    values = part._overrides(entry.get("parameters", {}))
        with located(*around):
            placing = {"copies": entry.get("copies"), "share": entry.get("share")}
            subnet = net.subnet(name, part, parameters=values, **placing)
        for own in values:
            self.written[*around, "parameters", f"{subnet.name}.{own}"] = (*key, "parameters", own)
        if "file" not in entry:
            self.fill(subnet, entry, key)


def _table(data: Mapping[str, Any], name: str) -> dict[str, Any]:
    return table if isinstance(table := data.get(name), dict) else {}


def _by_name(table: str, entries: Any) -> Any:
    """The entries of one table of a file, with dotted names joined."""
    if table not in _TABLES or not isinstance(entries, dict):
        return entries
    if table != "transitions":
        return undotted(entries, lambda entry: _is_entry(entry, _ENTRY_KEYS.get(table, {})))

    def is_transition(entry: dict[str, Any]) -> bool:
        only_tables = all(isinstance(value, dict) for value in entry.values())
        return not only_tables or _is_entry(entry, _ENTRY_KEYS[table])

    flat = undotted(entries, is_transition)
    for key, entry in flat.items():
        if isinstance(entry, dict):
            flat[key] = {
                k: undotted(v) if k in ARC_KINDS and isinstance(v, dict) else v
                for k, v in entry.items()
            }
    return flat


def _is_entry(entry: dict[str, Any], keys: Mapping[str, Any]) -> bool:
    """Whether a table has an entry's keys, or near misses of them."""
    from difflib import get_close_matches

    return any(key in keys or get_close_matches(key.lower(), keys, 1, 0.75) for key in entry)


def _place(net: Net, name: str, entry: Any) -> object:
    return net.place(name, **entry) if isinstance(entry, dict) else net.place(name, entry)


def _transition(net: Net, name: str, entry: dict[str, Any]) -> object:
    given = [key for key in ("rate", "weight", "delay") if key in entry]
    if len(given) != 1:
        message = "give it a rate (timed), a weight (immediate) or a delay"
        message += f", and not {' and '.join(given)} together" if given else ""
        raise ModelError(Fault(message, ("transitions", name)))
    if "weight" not in entry:
        return net.timed(name, **entry)
    for key in {"servers", "resume"} & entry.keys():
        raise ModelError(Fault("only a timed transition has this", ("transitions", name, key)))
    return net.immediate(name, **entry)


_DECLARATIONS: dict[str, Callable[[Net, str, Any], object]] = {
    "parameters": Net.parameter,
    "places": _place,
    "formulas": Net.formula,
    "transitions": _transition,
    "measures": Net.measure,
}
