"""A PRISM program as a net: a place for each variable, and a transition for each step.

An update that may leave a variable's range gets a trap, a transition of infinite rate that is
enabled where it does. So it is a fault only in a marking that is reached, as it is in PRISM.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from srn.errors import ModelError, did_you_mean
from srn.expressions.functions import dead
from srn.expressions.tree import INFINITY, ZERO, Expr, Name, apply
from srn.nets.net import Net
from srn.translators.identifiers import Names
from srn.translators.prism.arcs import Arcs
from srn.translators.prism.composition import Actions, Silent, Step, composed, steps_of
from srn.translators.prism.constants import Constants
from srn.translators.prism.facts import Ranges
from srn.translators.prism.parser import Command, Module, Program, Variable
from srn.translators.prism.typed import Scope, Typed, negated
from srn.translators.prism.variables import Storage, only_state, stored


class Translation:
    """The `net` of a program that is written out, as yet with no measures.

    `weights` gives the probability of each label that is an initial state, for a random start.
    """

    def __init__(
        self, name: str, program: Program, constants: Constants, weights: Mapping[str, float]
    ) -> None:
        self.net, self.program, self.constants = Net(name), program, constants
        owned = (variable for module in program.modules.values() for variable in module.variables)
        self._variables: dict[str, Variable] = {}
        for variable in (*program.globals, *owned):
            if any(
                variable.name in t for t in (self._variables, constants.names, program.formulas)
            ):
                variable.at.fail(f"'{variable.name}' is declared twice; rename one of them")
            self._variables[variable.name] = variable
        self._require_constants()
        starts = self._starts(weights)
        signed = {
            n for _, s in starts for n, value in s.items() if not constants.assume(value >= 0)
        }
        while True:
            self._store(signed)
            steps = self._steps()
            if not (falling := self._falling(steps)):
                break
            signed |= falling
        for parameter, definition in constants.definitions.items():
            self.net.parameter(parameter, definition)
        self._add_places(starts or [(1.0, {n: s.start for n, s in self._storage.items()})])
        #: The group of transitions that `fires` counts for each action.
        self.groups: dict[str | Silent, str] = {}
        self._add_transitions(steps)

    def _require_constants(self) -> None:
        """Ask at once for all the open constants without which there is no net."""
        used = [] if self.program.initial is None else [self.program.initial.value]
        for variable in self._variables.values():
            used += [*variable.bounds, ZERO if variable.start is None else variable.start]
        for command in (c for module in self.program.modules.values() for c in module.commands):
            for rate, assignments in command.updates:
                used += [command.guard, rate, *(value for _, value in assignments)]
        self.constants.require(*used)

    def _store(self, signed: set[str]) -> None:
        self._storage: dict[str, Storage] = {}
        for name, variable in self._variables.items():
            with variable.at.blamed():
                self._storage[name] = stored(variable, self.constants, name in signed)
        self.scope = Scope(self.constants.names | {n: s.typed for n, s in self._storage.items()})
        self._bounds = {p: b for s in self._storage.values() for p, b in s.bounds().items()}
        self.ranges = Ranges(self._bounds, self.constants.whole)

    def _starts(self, weights: Mapping[str, float]) -> list[tuple[float, dict[str, Expr]]]:
        """The states of `init ... endinit`, if the program has that, with their probabilities."""
        if (initial := self.program.initial) is None:
            return []
        for variable in self._variables.values():
            if variable.start is not None:
                variable.at.fail(
                    "a variable cannot have an init if the model has 'init ... endinit'"
                )
        self._store(set())
        variables = [s._replace(places=(n,), shift=ZERO) for n, s in self._storage.items()]
        scope = Scope(self.constants.names | {v.name: v.typed for v in variables})
        parts = [(weight, self.program.formulas[label].value) for label, weight in weights.items()]
        with initial.at.blamed():
            return [
                (w, only_state(scope.typed(e).as_kind("bool", "init"), variables, self.constants))
                for w, e in parts or [(1.0, initial.value)]
            ]

    def _steps(self) -> dict[str | Silent, list[Arcs]]:
        modules = {name: self._actions(name, m) for name, m in self.program.modules.items()}
        return {
            action: [
                Arcs(step, self.ranges)
                for parties in ways
                for step in steps_of(_title(action), parties, self.ranges)
            ]
            for action, ways in composed(modules, self.program.systems).items()
        }

    def _actions(self, name: str, module: Module) -> Actions:
        writable = {variable.name for variable in (*self.program.globals, *module.variables)}
        offers: dict[str | Silent, list[Step]] = {}
        for command in module.commands:
            with command.at.blamed():
                steps = self._steps_in(command, writable)
            offers.setdefault(command.action or Silent(name), []).extend(steps)
        return {action: [(steps,)] for action, steps in offers.items()}

    def _steps_in(self, command: Command, writable: set[str]) -> list[Step]:
        guard, steps = self.scope.typed(command.guard).as_kind("bool", "a guard"), []
        for rate, assignments in command.updates:
            values: dict[str, Expr] = {}
            for name, value in assignments:
                if (storage := self._storage.get(name)) is None:
                    raise ModelError(
                        f"unknown variable '{name}'{did_you_mean(name, self._storage)}"
                    )
                if name not in writable:
                    raise ModelError(
                        f"'{name}' belongs to another module, which alone may change it"
                    )
                if storage.places[0] in values:
                    raise ModelError(f"this update changes '{name}' twice")
                values |= storage.tokens(self.scope.typed(value).as_kind(storage.kind, f"{name}'"))
            speed = self.scope.typed(rate).as_kind("double", "a rate")
            steps.append(Step((guard,), speed, values, command.at))
        return steps

    def _falling(self, steps: Mapping[str | Silent, list[Arcs]]) -> set[str]:
        """The variables with no range that are one place, and may fall below zero."""
        plain = {n for n, s in self._storage.items() if s.low is None and len(s.places) == 1}
        return {
            place
            for arcs in (arcs for group in steps.values() for arcs in group)
            for place in plain & arcs.step.values.keys()
            if self._escapes(arcs, place)
        }

    def _escapes(self, arcs: Arcs, place: str) -> list[Expr]:
        """The conditions under which a step takes `place` out of its range, as far as they may."""
        return [
            escape
            for escape in arcs.escapes(place, *self._bounds[Name(place)])
            if self.ranges.varies(escape) or not self.constants.assume(negated(escape))
        ]

    def _add_places(self, starts: Sequence[tuple[float, Mapping[str, Expr]]]) -> None:
        net, markings = self.net, [dict[str, Expr]() for _ in starts]
        for name, storage in self._storage.items():
            with self._variables[name].at.blamed():
                for marking, (_, start) in zip(markings, starts, strict=True):
                    storage.check(start[name], self.constants)
                    marking |= storage.tokens(start[name])
            if storage.places != (name,):
                net.formula(name, storage.value)
        for place, tokens in markings[0].items():
            net.place(place, tokens if len(starts) == 1 else 0)
        if len(starts) > 1:
            waiting = net.place("init.waiting", 1)
            for number, ((weight, _), marking) in enumerate(zip(starts, markings, strict=True), 1):
                outputs = {place: n for place, n in marking.items() if n is not ZERO}
                net.immediate(f"init.{number}", weight, inputs=waiting, outputs=outputs)
        if net.places.keys() != self._storage.keys():
            net.token_groups = {name: storage.value for name, storage in self._storage.items()}
        tests = (apply("and", *(Name(p) == n for p, n in m.items())) for m in markings)
        self.scope.names['"init"'] = Typed(apply("or", *tests), "bool")
        self.scope.names['"deadlock"'] = Typed(dead(), "bool")

    def _add_transitions(self, steps: Mapping[str | Silent, list[Arcs]]) -> None:
        names = Names(action for action in steps if isinstance(action, str))
        owners = {p: s for s in self._storage.values() if s.kind == "int" for p in s.places}
        traps, transitions = dict[str, Expr](), dict[str, Arcs]()
        self.net.firing_groups = {}
        for action, group in steps.items():
            self.groups[action] = title = (
                action if isinstance(action, str) else names.fresh(*action)
            )
            members = {
                title if len(group) == 1 else names.fresh(title, numbered=True): arcs
                for arcs in group
            }
            self.net.firing_groups[title] = tuple(members)
            transitions |= members
        for name, arcs in transitions.items():
            for place in arcs.step.values:
                if place in owners and (escapes := self._escapes(arcs, place)):
                    trap = (
                        f"{name} (line {arcs.step.at.line}) takes {owners[place].name} out of range"
                    )
                    traps[trap] = arcs.taken_where(apply("or", *escapes))
        if assumed := [*self.constants.assumed]:
            trap = "these constants need the file to be read again, with load(parameters=...)"
            traps = {trap: negated(apply("and", *assumed))} | traps
        for name, guard in traps.items():  # They come first, so that theirs is the fault reported.
            self.net.timed(name, INFINITY, guard=guard)
        for name, arcs in transitions.items():
            with arcs.step.at.blamed():
                self.net.timed(name, **arcs.fields())


def _title(action: str | Silent) -> str:
    return action if isinstance(action, str) else action.name
