"""A net with phase-type delays as a net with rates alone (after Cumani, 1985).

New places hold each delay's phase. Immediate transitions above all the user's own clear the
progress of a delay that was disabled, and others below them all start a delay. Groups map the
places and transitions back, so that measures and reports read as they did.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import count, groupby
from typing import Any

from srn.errors import LimitError, located
from srn.expressions.functions import where
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import (
    ONE,
    Activity,
    Expr,
    Function,
    Name,
    apply,
    rewrite,
    total,
)
from srn.nets.definitions import delay_numbers
from srn.nets.delays import MOST_LISTED
from srn.nets.elements import Transition
from srn.nets.firing import UNDEFINED, Command, Commands
from srn.nets.net import Net, add_transition
from srn.nets.phases import Phases, has_phases, phases_of


class Expansion:
    """`net`, with rates alone, stands for `original` wherever it `holds_for` the parameters.

    If it is `partial`, the delays that have no phases stay as they are.
    """

    def __init__(self, original: Net, values: Mapping[str, float], partial: bool = False) -> None:
        self.original, self.net = original, original.copy()
        self._pinned: dict[Expr, float] = {}
        net, numbers = self.net, delay_numbers(original, values)
        self._scope = {name: name for name in (*net.parameters, *net.places)}
        net._formulas = {name: self._blinded(expr) for name, expr in net.formulas.items()}
        net._transitions = {name: t.mapped(self._blinded) for name, t in net.transitions.items()}
        self._commands = Commands(net)
        commands = {command.transition.name: command for command in self._commands}
        priorities = [t.priority for t in net.transitions.values() if t.immediate] or [0]
        #: The net's own priorities. The order of the steps outside them changes no result.
        self.ranked = range(min(priorities), max(priorities) + 1)
        # Each delay has priorities of its own, so that their steps are taken in one order only.
        self._above, self._below = count(self.ranked.stop), count(self.ranked.start - 1, -1)
        self._firings = {name: [name] for name in net.transitions}
        for name, arguments in numbers.items():
            transition = net.transitions[name]
            assert transition.delay is not None
            if partial and not has_phases(transition.delay):
                continue
            with located("transitions", name, "delay"):
                phases = phases_of(transition.delay, arguments)
                self._pinned |= phases.pinned
                # Named in a guard, a parameter shows as one that has no derivative.
                pins = (expr == value for expr, value in phases.pinned.items())
                guard = simplify(apply("and", transition.guard, *pins))
                ending = replace(transition, delay=None, resume=False, servers=ONE, guard=guard)
                expand = self._one_server if transition.servers is ONE else self._many_servers
                self._firings[name] = expand(commands[name], phases, ending)
        self._map_back()

    def holds_for(self, values: Mapping[str, float]) -> bool:
        """Whether the phases keep their shape for other values, which are checked too."""
        delay_numbers(self.original, values)
        return all(evaluate(expr, values) == value for expr, value in self._pinned.items())

    def _one_server(self, command: Command, phases: Phases, ending: Transition) -> list[str]:
        """One place holds the number of the phase. Empty, it means that nothing has been done."""
        name, enabled = ending.name, command.condition
        phase = self.net.place(self._fresh(f"{name}.phase"))
        first = int(list(phases.initial) != [0])  # Where there is one way in, it needs no step.
        high, low, idle = next(self._above), next(self._below), enabled & (phase == 0)
        for i, chance in phases.initial.items() if first else ():
            self._step(f"{name}.start{i + 1}", low, chance, idle, None, {phase: i + 1})
        if not command.transition.resume and phases.size + first > 1:
            self._step(f"{name}.forget", high, ONE, (phase > 0) & ~enabled, {phase: phase}, None)
        # Moves in a row that differ only in their phase, as an Erlang's do, are one transition.
        moves = enumerate(phases.moves.items())
        runs = groupby(moves, lambda m: (m[1][0][0] - m[0], m[1][0][1] - m[0], id(m[1][1])))
        for _, run in runs:
            ((i, j), rate), *rest = (move for _, move in run)
            guard = (phase >= i + first) & (phase <= i + first + len(rest)) & enabled
            arcs = {"outputs" if j > i else "inputs": {phase: abs(j - i)}}
            self._move(f"{name}.advance", rate, ending, guard=guard, **arcs)
        rate = total(where(phase == i + first, rate, 0) for i, rate in phases.exits.items())
        inputs = {**ending.inputs, phase.name: phase}
        self.net._transitions[name] = replace(ending, rate=rate, inputs=inputs)
        return [name]

    def _many_servers(self, command: Command, phases: Phases, ending: Transition) -> list[str]:
        """A place for each phase counts its servers. Those to stop or resume are drawn by lot."""
        if phases.size > MOST_LISTED:
            raise LimitError(f"a delay with several servers may have {MOST_LISTED} phases")
        name, numbers = ending.name, range(1, phases.size + 1)
        busy = [self.net.place(self._fresh(f"{name}.phase{i}")) for i in numbers]
        paused = [
            self.net.place(self._fresh(f"{name}.paused{i}"))
            for i in (numbers if command.transition.resume else ())
        ]
        wanted = where(command.intensity % 1 == 0, command.intensity, UNDEFINED)
        short, over = total(busy) < wanted, total(busy) > wanted
        high, low, lowest = next(self._above), next(self._below), next(self._below)
        for i, place in enumerate(busy):
            kept = paused[i] if paused else None
            self._step(f"{name}.stop{i + 1}", high, place, over, place, kept)
        for i, place in enumerate(paused):
            self._step(f"{name}.resume{i + 1}", low, place, short, place, busy[i])
        for i, chance in phases.initial.items():
            self._step(f"{name}.start{i + 1}", lowest, chance, short, None, busy[i])
        for (i, j), rate in phases.moves.items():
            self._move(f"{name}.advance", rate * busy[i], ending, inputs=busy[i], outputs=busy[j])
        names: list[str] = []
        for i, rate in phases.exits.items():
            names.append(self._fresh(f"{name}.finish{i + 1}") if names else name)
            inputs = {**ending.inputs, busy[i].name: ONE}
            finish = replace(ending, name=names[-1], rate=rate * busy[i], inputs=inputs)
            self.net._transitions.pop(names[-1], None)
            add_transition(self.net, finish)
        return names

    def _step(
        self, name: str, priority: int, weight: Expr, guard: Expr, taken: Any, given: Any
    ) -> None:
        self.net.immediate(
            self._fresh(name), weight, guard=guard, inputs=taken, outputs=given, priority=priority
        )

    def _move(self, name: str, rate: Expr, ending: Transition, **more: Any) -> None:
        self.net.timed(self._fresh(name), rate, priority=ending.priority, **more)

    def _fresh(self, name: str) -> str:
        net = self.net
        tables = net.places, net.parameters, net.formulas, net.transitions, net.firing_groups or {}
        names = (f"{name}_{k}" if k > 1 else name for k in count(1))
        return next(free for free in names if not any(free in table for table in tables))

    def translated(self, expr: Expr) -> Expr:
        """A measure or a reward of the original net, as one of `net`."""
        return rewrite(self._blinded(expr), self._activity)

    def _activity(self, node: Expr) -> Expr:
        if not isinstance(node, Activity) or node.op == "dead":
            return node
        if node.op == "enabled":
            return self._commands.written_out(node)
        if node.transition in (self.net.firing_groups or {}):
            return node
        return total(Activity("fires", part) for part in self._firings[node.transition])

    def _blinded(self, expr: Expr) -> Expr:
        """`expr` with Python functions that will not see the places that are added."""

        def leaf(node: Expr) -> Expr:
            if isinstance(node, Function) and node.scope is None:
                return Function(node.function, self._scope)
            return node

        return rewrite(expr, leaf)

    def _map_back(self) -> None:
        net, original = self.net, self.original
        groups = original.firing_groups or {name: (name,) for name in original.transitions}
        net.firing_groups = {
            key: tuple(part for name in members for part in self._firings[name])
            for key, members in groups.items()
        }
        for table in (net._formulas, net._measures):
            table.update({name: self.translated(expr) for name, expr in table.items()})
        if net.token_groups is None:
            net.token_groups = {name: Name(name) for name in original.places}
