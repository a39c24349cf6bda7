"""Subsystems in series that share a repairer: the fluid pressure control system."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from srn.errors import Fault, LimitError
from srn.expressions.functions import steady
from srn.expressions.tree import ONE, Expr, Name, apply
from srn.library.fields import MOST_SUBSYSTEMS, Count, Parts, Quantity
from srn.library.keys import members
from srn.library.spec import Spec, refuse_past_state_limit, values_of
from srn.library.structures import STRUCTURE_KEYS, Subsystem, declare, structure_of
from srn.nets.net import Net

if TYPE_CHECKING:
    from srn.hierarchy.model import Hierarchy

__all__ = ["SharedRepair", "Subsystem"]


class SharedRepair(Spec):
    """`subsystems` in series, in order of pre-emptive repair priority.

    Failures go on while the system is down.
    """

    system: Literal["shared-repair"] = "shared-repair"
    method: Literal["exact", "nearly-independent"] = "exact"
    repair: Literal["shared", "independent"] = "shared"
    """One repairer for all, or one for each subsystem."""
    travel_rate: Quantity | None = None
    """If given, a repairer comes at this rate when needed, and leaves when there is no work."""
    lines: Count = 1
    """The number of copies of the series, in parallel. Earlier lines are repaired first."""
    subsystems: Parts[Subsystem]
    """The subsystems of one line, in order of repair priority."""

    def model(self) -> Net | Hierarchy:
        """What `method` solves."""
        if self.method == "nearly-independent":
            from srn.library.nearly_independent import hierarchy

            return hierarchy(self)
        values = values_of(self)
        line = math.prod(
            _least_states(m.part) for m in members(self) if values[m.parameter("failure_rate").name]
        )
        refuse_past_state_limit(line ** min(self.lines, MOST_SUBSYSTEMS), "nearly-independent")
        return self.net()

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """A copy with some keys changed. A new `structure` drops the old one's keys."""
        dropped = {
            member.parameter(key).name: None
            for position, member in enumerate(members(self), 1)
            for label in (member.key[1], position)
            if parameters.get(f"subsystems.{label}.structure") not in (None, member.part.structure)
            for key in STRUCTURE_KEYS[member.part.structure]
        }
        return super().with_parameters({**dropped, **parameters})

    def _fixed_keys(self) -> Collection[str]:
        return ("lines",)

    def _declare(self, net: Net) -> None:
        if (size := self.lines * len(self.subsystems)) > MOST_SUBSYSTEMS:
            message = (
                f"one net may hold {MOST_SUBSYSTEMS:,} subsystems over all lines, not {size:,}; "
                'solve it with method = "nearly-independent"'
            )
            raise LimitError(Fault(message, ("lines",)))
        shared, travels = self.repair == "shared", self.travel_rate is not None
        lines_up: list[Expr] = []
        needs: list[Expr] = []
        turn: Expr = Name("on_site") == 1 if travels else ONE
        for number in range(1, self.lines + 1):
            line = f"line{number}." if self.lines > 1 else ""
            ups = []
            for member in members(self):
                prefix = f"{line}{member.prefix}."
                if not shared:
                    turn = Name(prefix + "on_site") == 1 if travels else ONE
                elif needs:
                    # Each turn builds on the last, so the guards together are linear in size.
                    free = ~needs[-1] if turn is ONE else ~needs[-1] & turn
                    turn = net.formula(prefix + "has_repairer", free)
                up, need = declare(net, structure_of(member.part, prefix, member.parameter), turn)
                ups.append(up)
                needs.append(need)
                if travels and not shared:
                    _declare_travel(net, prefix, [need])
            lines_up.append(net.formula(line + "up", _joined("and", ups)))
        if self.lines > 1:
            net.formula("up", _joined("or", lines_up))
        if travels and shared:
            _declare_travel(net, "", needs)

    def _extra_measures(self) -> dict[str, Expr]:
        if self.lines > 1:
            return {}
        return {f"{m.prefix}.availability": steady(Name(f"{m.prefix}.up")) for m in members(self)}


def _least_states(subsystem: Subsystem) -> int:
    """The states that a subsystem surely reaches if it fails at all, whatever its other keys."""
    return (subsystem.n or 1) + 1


def _joined(op: str, conditions: Sequence[Expr]) -> Expr:
    return conditions[0] if len(conditions) == 1 else apply(op, *conditions)


def _declare_travel(net: Net, prefix: str, needs: Sequence[Expr]) -> None:
    on_site, called = net.place(prefix + "on_site"), _joined("or", needs)
    net.timed(prefix + "arrive", "travel_rate", outputs=on_site, inhibitors=on_site, guard=called)
    net.immediate(prefix + "leave", inputs=on_site, guard=~called)
