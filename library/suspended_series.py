"""k-out-of-n warm standby subsystems in series, with suspended animation.

After Wang, Guo, Wen and Yang, whose equation numbers the comments give.
"""

import math
from typing import Literal

from srn.errors import Fault, LimitError
from srn.expressions.functions import steady, where
from srn.expressions.tree import Expr, Name, apply, total
from srn.library.fields import MOST_TERMS, Count, Part, Parts, Quantity
from srn.library.keys import Member, members
from srn.library.spec import Spec, refuse_past_state_limit, values_of
from srn.nets.net import Net


class StandbySubsystem(Part):
    """`k` active units and `n - k` standbys, renewed all at once when fewer than `k` are good."""

    n: Count
    """The number of units."""
    k: Count
    """The number of good units that it needs."""
    failure_rate: Quantity
    """The failure rate of an active unit."""
    standby_failure_rate: Quantity = 0.0
    """The failure rate of a unit in standby; 0 is a cold standby."""
    repair_rate: Quantity
    """The rate at which the failed subsystem is renewed."""

    def _conflicts(self) -> dict[str, str]:
        return {"k": f"must not exceed n = {self.n}, but is {self.k}"} if self.k > self.n else {}


class SuspendedSeries(Spec):
    """`subsystems` in series. While one is being repaired, the others do not fail."""

    system: Literal["suspended-series"] = "suspended-series"
    method: Literal["exact", "closed-form"] = "exact"
    suspended: bool = True
    """False lets the other subsystems go on failing, which makes them independent."""
    subsystems: Parts[StandbySubsystem]
    """The subsystems, in any order."""

    def model(self) -> Net:
        """What `method` solves."""
        every = members(self)
        if self.method == "closed-form":
            return self._closed_form(divisors=(m.parameter("repair_rate").name for m in every))
        values = values_of(self)
        wearing = (m.part for m in every if values[m.parameter("failure_rate").name])
        spare = 1 if self.suspended else 2
        refuse_past_state_limit(math.prod(s.n - s.k + spare for s in wearing), "closed-form")
        return self.net()

    def _declare(self, net: Net) -> None:
        ups = []
        for member in members(self):
            name, key = member.prefix, member.parameter
            good = net.place(f"{name}.good", key("n"))
            up = net.formula(f"{name}.up", good >= key("k"))
            ups.append(up)
            net.timed(
                f"{name}.fail",
                key("k") * key("failure_rate") + (good - key("k")) * key("standby_failure_rate"),
                inputs=good,
                guard=Name("up") if self.suspended else up,
            )
            renewed = {good: key("n") - key("k") + 1}
            net.timed(f"{name}.repair", key("repair_rate"), outputs=renewed, guard=~up)
        net.formula("up", apply("and", *ups) if len(ups) > 1 else ups[0])

    def _extra_measures(self) -> dict[str, Expr]:
        return {f"{m.prefix}.availability": steady(Name(f"{m.prefix}.up")) for m in members(self)}

    def _formulas(self, net: Net) -> None:
        if (standbys := sum(s.n - s.k for s in self.subsystems)) > MOST_TERMS:
            message = f"the closed form allows {MOST_TERMS:,} standbys in all, not {standbys:,}"
            raise LimitError(Fault(message, ("subsystems",)))
        every = members(self)
        rates = [_failure_rate(member) for member in every]
        loads = [rate / m.parameter("repair_rate") for rate, m in zip(rates, every, strict=True)]
        # Everything follows from the odds of being down, which are a sum of positive terms.
        odds = total(loads) if self.suspended else loads[0]
        if not self.suspended:
            for load in loads[1:]:
                odds = (1 + load) * odds + load  # The product of every 1 + load, less 1.
        rate = total(rates)
        available = net.measure("availability", 1 / (1 + odds))  # (15)
        net.measure("unavailability", odds / (1 + odds))
        net.measure("failure_frequency", rate / (1 + odds))  # (21)
        net.measure("mean_up_time", 1 / rate)  # (22)
        net.measure("mean_down_time", where(rate > 0, odds / rate, 0))  # (23)
        for member, load in zip(every, loads, strict=True):
            own = 1 - load * available if self.suspended else 1 / (1 + load)  # (16)
            net.measure(f"{member.prefix}.availability", own)


def _failure_rate(member: Member) -> Expr:
    """(9): one over the mean life of a subsystem, arranged to hold for zero rates too."""
    active: Expr = member.part.k * member.parameter("failure_rate")
    standby = member.parameter("standby_failure_rate")
    if member.part.n == member.part.k:
        return active
    stages = total(1 / (active + j * standby) for j in range(1, member.part.n - member.part.k + 1))
    return where(active + standby > 0, active / (1 + active * stages), 0)
