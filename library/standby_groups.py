"""k-out-of-n with groups of unlike warm standbys (Wu, Hillston and Feng, 2016)."""

from typing import Literal

from srn.expressions.functions import maximum, minimum, steady
from srn.expressions.tree import Expr, Name, total
from srn.library.fields import Count, Part, Parts, Quantity
from srn.library.keys import members
from srn.library.spec import Spec
from srn.nets.net import Net


class Group(Part):
    """Units that are all alike."""

    count: Count
    """The number of units."""
    failure_rate: Quantity
    """The failure rate of an active unit."""
    standby_failure_rate: Quantity = 0.0
    """The failure rate of a unit in standby; 0 is a cold standby."""
    repair_rate: Quantity
    """The rate at which one facility repairs one unit."""


class StandbyGroups(Spec):
    """Groups of units in priority order. The first `k` good units are active, the rest warm.

    With fewer than `k` good units the system is down and nothing fails. Repairs are not
    pre-empted, and a free facility takes a unit from the first group that has one waiting.
    """

    system: Literal["standby-groups"] = "standby-groups"
    method: Literal["exact"] = "exact"
    k: Count
    """The number of good units that the system needs."""
    repair_facilities: Count = 1
    """The number of units that can be under repair at once."""
    groups: Parts[Group]
    """The groups, in order of priority for service and for repair."""

    def _conflicts(self) -> dict[str, str]:
        units = sum(group.count for group in self.groups)
        if self.k > units:
            return {"k": f"must not exceed the {units} units in the groups, but is {self.k}"}
        return {}

    def _declare(self, net: Net) -> None:
        k, up = Name("k"), Name("up")
        idle = net.place("idle_facilities", Name("repair_facilities"))
        earlier: list[Expr] = []
        for position, group in enumerate(members(self)):
            name, key = group.prefix, group.parameter
            good = net.place(f"{name}.good", key("count"))
            waiting, in_repair = net.place(f"{name}.waiting"), net.place(f"{name}.in_repair")
            wanted = maximum(0, k - total(earlier)) if earlier else k
            active = net.formula(f"{name}.active", minimum(good, wanted))
            standby = net.formula(f"{name}.standby", good - active)
            earlier.append(good)

            for transition, rate in (
                ("fail", key("failure_rate") * active),
                ("fail_in_standby", key("standby_failure_rate") * standby),
            ):
                net.timed(f"{name}.{transition}", rate, inputs=good, outputs=waiting, guard=up)
            net.immediate(
                f"{name}.start_repair",
                inputs=[waiting, idle],
                outputs=in_repair,
                priority=len(self.groups) - position,
            )
            rate = key("repair_rate") * in_repair
            net.timed(f"{name}.repair", rate, inputs=in_repair, outputs=[good, idle])
        net.formula("up", net.formula("good", total(earlier)) >= k)

    def _extra_measures(self) -> dict[str, Expr]:
        return {"repair_idle": steady("idle_facilities / repair_facilities")}
