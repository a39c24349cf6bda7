"""Markings and firings in the words of the model's author, for nets that were translated too."""

from __future__ import annotations

from collections.abc import Mapping

from srn.expressions.printer import name_text
from srn.expressions.tree import INFINITY, Apply, Name, Number, substitute, walk
from srn.nets.net import Net
from srn.nets.states import states_of


class Naming:
    """A translated net may hold a named state as a number, and an action as many transitions."""

    def __init__(self, net: Net) -> None:
        #: The transitions of each action. In a net that is not translated, each is its own.
        self.members = dict(net.firing_groups or {})
        grouped = {name for members in self.members.values() for name in members}
        for name, transition in net.transitions.items():
            # An infinite rate is a translator's trap for a faulty state, and must never fire.
            trap = net.firing_groups is not None and transition.rate is INFINITY
            if name not in grouped and not trap:
                self.members[name] = (name,)
        actions = {name: action for action, members in self.members.items() for name in members}
        #: The action of each transition, by its number.
        self.actions = [actions.get(name, name) for name in net.transitions]
        named = net.places if states_of(net) else ()
        self._states: dict[tuple[str, float], str] = {(state, 1): state for state in named}
        for state, expr in (net.token_groups or {}).items():
            for node in walk(substitute(expr, net.formulas)):
                if isinstance(node, Apply) and node.op == "==":
                    place, number = node.args
                    if isinstance(place, Name) and isinstance(number, Number):
                        self._states[place.name, number.value] = state

    def entries(self, marking: Mapping[str, int]) -> list[str]:
        """What a marking holds, as `place=tokens` or as the name of a state."""
        return [
            self._states.get((place, tokens)) or f"{name_text(place)}={tokens}"
            for place, tokens in marking.items()
            if tokens or (place, 0) in self._states
        ]
