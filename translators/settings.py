"""Reading a file as a command line changes it, with `--set` and `-m`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from srn.declarations import Declarations, UnknownParameter, unknown_parameter
from srn.errors import Fault, ModelError, located
from srn.expressions.parser import canonical
from srn.expressions.tree import as_expr, names_in
from srn.model import Model
from srn.translators.formats import load


class Loader:
    """Reads `file` with `settings`. One that only the extra `measures` know is a new parameter."""

    def __init__(
        self,
        file: Path,
        page: str | None,
        settings: Mapping[str, str],
        measures: Mapping[str, str],
        properties: Path | None = None,
    ) -> None:
        self._properties = properties
        self._file, self._page, self._measures = file, page, measures
        self._settings = {canonical(name): value for name, value in settings.items()}
        self._new: list[str] | None = None

    def load(self, varied: Mapping[str, Any] | None = None) -> Model:
        """The model, without the extra measures. `varied` holds further values."""
        new = {name: self._settings[name] for name in self._new or ()}
        own = {name: value for name, value in self._settings.items() if name not in new}
        try:
            return _declared(self._read({**own, **(varied or {})}), new)
        except ModelError as error:
            if self._new is None and _is_unknown(error):
                self._new = self._new_names()
                if self._new:
                    return self.load(varied)
            faults = (self._blamed(fault, alone=not varied) for fault in error.faults)
            raise type(error)(*faults) from error.__cause__

    def _read(self, parameters: Mapping[str, Any]) -> Model:
        model: Model = load(
            self._file, net=self._page, parameters=parameters, properties=self._properties
        )
        return model

    def _new_names(self) -> list[str]:
        used: set[str] = set()
        for name, expression in self._measures.items():
            with located("measures", name):
                used.update(names_in(as_expr(expression)))
        others = {name: value for name, value in self._settings.items() if name not in used}
        new = []
        for name in (name for name in self._settings if name in used):
            try:
                self._read({**others, name: self._settings[name]})
            except ModelError as error:
                new += [name] * _is_unknown(error)
        return new

    @cached_property
    def _own_faults(self) -> tuple[Fault, ...]:
        """What is wrong with the file when nothing is set."""
        try:
            self._read({})
        except ModelError as error:
            return error.faults
        return ()

    def _blamed(self, fault: Fault, alone: bool) -> Fault:
        """`fault`, naming the setting that caused it. `alone` if nothing else changed the model."""
        if not self._settings or isinstance(fault, UnknownParameter) or fault in self._own_faults:
            return fault
        name = ".".join(part for part in fault.key if part not in ("parameters", "submodels"))
        if name in self._settings:
            return replace(fault, key=(f"--set {name}",), line=None)
        if fault.line and alone and not self._own_faults:
            given = " ".join(f"--set {name}={value}" for name, value in self._settings.items())
            return replace(fault, message=f"with {given}, {fault.message}")
        return fault


def _is_unknown(error: ModelError) -> bool:
    return any(isinstance(fault, UnknownParameter) for fault in error.faults)


def _declared(model: Model, parameters: Mapping[str, str]) -> Model:
    """`model`, which has just been read, with more parameters."""
    if not parameters:
        return model
    if isinstance(model, Declarations):
        for name, value in parameters.items():
            if name in model.formulas or name in getattr(model, "places", ()):
                raise ModelError(unknown_parameter(name, model.parameters))
            model.parameter(name, value)
        return model
    from srn.library.spec import Spec, with_new_parameters

    assert isinstance(model, Spec)
    return with_new_parameters(model, parameters)
