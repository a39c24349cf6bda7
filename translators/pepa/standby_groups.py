"""The PEPA model of Wu, Hillston and Feng (2016, section IV), whose equations the comments cite.

It differs from print in three ways, without which it deadlocks or miscounts: in (36) a repaired
unit displaces one of the last group that was active *before* the repair; the observer accepts
news of the mode that it is already in; and (11) and (12) count good units.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

from srn.expressions.tree import Expr, Name
from srn.library import StandbyGroups
from srn.library.keys import members
from srn.translators.pepa.document import Activity, Option
from srn.translators.pepa.systems import carry_measures, chained, document_for

#: A number of units for each group.
Counts: TypeAlias = tuple[int, ...]


def write(spec: StandbyGroups, epsilon: float) -> str:
    """Groups, facilities, queue, system behaviour and observer, signalling at rate `epsilon`."""
    return _Writer(spec, epsilon).text()


def _label(stem: str, *numbers: int) -> str:
    return "_".join([stem, *map(str, numbers)])


def _changed(counts: Counts, group: int, step: int) -> Counts:
    return (*counts[: group - 1], counts[group - 1] + step, *counts[group:])


class _Writer:
    """Groups are numbered from 1, as in the paper."""

    def __init__(self, spec: StandbyGroups, epsilon: float) -> None:
        self.document = document_for(spec)
        self.k = spec.k
        self.groups = dict(enumerate(members(spec), 1))
        self.sizes = tuple(group.count for group in spec.groups)
        self.most_failed = sum(self.sizes) - self.k + 1  # (18)
        self.none: Counts = (0,) * len(self.sizes)
        self.epsilon = self.document.rates.add("epsilon", epsilon)
        self.document.rates.fix(Name("k"), *(g.parameter("count") for g in self.groups.values()))

    def text(self) -> str:
        document = self.document
        document.introduction += [
            "Groups of warm standbys, as modelled by Wu, Hillston and Feng (2016). Components "
            f"signal to each other at the rate {self.epsilon}, so results are approximate: keep it "
            "far above every other rate.",
            "The availability is the steady-state probability of GSys0. The mean number of idle "
            "repair facilities is the population of V0.",
        ]
        starts = [self.add_group(i, active) for i, active in self.active(self.none).items()]
        self.add_facility()
        document.heading("The queue for repair. L_m1_m2... holds mi units of group i.")
        self.add_counted(self.add_queue_state)
        document.heading(
            "The system's behaviour with fi failed units in group i. G_f1_f2... tells the "
            "observer whether it is up; then Gr_f1_f2... is ready for a failure or a repair."
        )
        self.add_counted(self.add_system_state)
        document.heading("The observer: GSys0 is up and GSys1 is down.")
        for mode in ("GSys0", "GSys1"):
            document.state(mode, [([("g0", None)], "GSys0"), ([("g1", None)], "GSys1")])
        self.close(starts)
        up, idle = document.population({"GSys0": 1}), document.population({"V0": 1})
        carry_measures(document, {"up": up, "idle_facilities": idle})
        return document.text()

    def close(self, starts: list[str]) -> None:
        """(37) to (43)."""

        def each(*stems: str) -> list[str]:
            return [f"{stem}{i}" for i in self.groups for stem in stems]

        signals = each("fail_a", "fail_w", "warm", "hot", "freeze") + [
            _label(f"defreeze{i}", active)
            for i, size in enumerate(self.sizes, 1)
            for active in range(min(size, self.k) + 1)
        ]
        groups = chained(starts, [()] * len(starts))
        behaviour = groups, signals, _label("G", *self.none)
        queued = behaviour, each("failL_a", "failL_w"), _label("L", *self.none)
        whole = queued, each("acc", "rep", "repB"), "V0", Name("repair_facilities")
        self.document.close(["GSys0", ["g0", "g1"], whole])

    def active(self, failed: Counts) -> dict[int, int]:
        """(11): the active units of each group, while the system is up."""
        wanted, active = self.k, {}
        for i, size, lost in zip(self.groups, self.sizes, failed, strict=True):
            active[i] = min(wanted, size - lost)
            wanted -= active[i]
        return active

    def last_active(self, failed: Counts) -> int:
        """(10): the last group that has an active unit."""
        return max(i for i, active in self.active(failed).items() if active)

    def signal(self, action: str) -> Activity:
        return action, self.epsilon

    def add_group(self, i: int, active_at_first: int) -> str:
        """(19) and (20). Gives the state that the group starts in."""
        size, up, down = self.sizes[i - 1], f"B{i}", f"Bz{i}"
        self.document.heading(
            f"Group {i}. {up}_a_w_f has a active, w warm and f failed units. While the system is "
            f"down, {down}_f_z has f failed and z frozen units."
        )
        for failed in range(size + 1):
            good = size - failed
            for active in range(min(good, self.k), -1, -1):
                options = self.group_options(i, active, good - active, failed)
                self.document.state(_label(up, active, good - active, failed), options)
        for failed in range(size + 1):
            good = size - failed
            thaws: list[Option] = [
                (
                    [(_label(f"defreeze{i}", active), None)],
                    _label(up, active, good - active, failed),
                )
                for active in range(min(good, self.k) + 1)
            ]
            repair: Option = [(f"repB{i}", None)], _label(down, failed - 1, good + 1)
            self.document.state(_label(down, failed, good), [repair] * (failed > 0) + thaws)
        return _label(up, active_at_first, size - active_at_first, 0)

    def group_options(self, i: int, active: int, warm: int, failed: int) -> Iterator[Option]:
        def failure(mode: str, rate: Expr) -> list[Activity]:
            return [(f"fail_{mode}{i}", rate), self.signal(f"failL_{mode}{i}")]

        key, up = self.groups[i].parameter, f"B{i}"
        if active:
            rate = active * key("failure_rate")
            yield failure("a", rate), _label(up, active - 1, warm, failed + 1)
        if warm:
            rate = warm * key("standby_failure_rate")
            yield failure("w", rate), _label(up, active, warm - 1, failed + 1)
        if failed:
            yield [(f"repB{i}", None)], _label(up, active, warm + 1, failed - 1)
        if active:
            yield [(f"warm{i}", None)], _label(up, active - 1, warm + 1, failed)
        if warm and active < self.k:
            yield [(f"hot{i}", None)], _label(up, active + 1, warm - 1, failed)
        yield [(f"freeze{i}", None)], _label(f"Bz{i}", failed, active + warm)

    def add_facility(self) -> None:
        """(28) and (29)."""
        self.document.heading("A repair facility: idle in V0, and repairing for group i in Vi.")
        self.document.state("V0", [([self.signal(f"acc{i}")], f"V{i}") for i in self.groups])
        for i, group in self.groups.items():
            repair = [(f"rep{i}", group.parameter("repair_rate")), self.signal(f"repB{i}")]
            self.document.state(f"V{i}", [(repair, "V0")])

    def add_counted(self, add: Callable[[Counts], None]) -> None:
        """Call `add` for every way to spread failed units over the groups, fewest first."""
        level = [self.none]
        while level:
            following: dict[Counts, None] = {}
            for counts in level:
                add(counts)
                following |= {_changed(counts, i, 1): None for i in self.may_fail(counts)}
            level = list(following)

    def may_fail(self, failed: Counts) -> list[int]:
        if sum(failed) == self.most_failed:
            return []
        return [i for i in self.groups if failed[i - 1] < self.sizes[i - 1]]

    def add_queue_state(self, waiting: Counts) -> None:
        """(34)."""
        options: list[Option] = [
            ([(f"failL_{mode}{i}", None)], _label("L", *_changed(waiting, i, 1)))
            for i in self.may_fail(waiting)
            for mode in "aw"
        ]
        if first := next((i for i in self.groups if waiting[i - 1]), None):
            options.append(([(f"acc{first}", None)], _label("L", *_changed(waiting, first, -1))))
        self.document.state(_label("L", *waiting), options)

    def add_system_state(self, failed: Counts) -> None:
        """(35) and (36)."""
        news = self.signal("g1" if sum(failed) == self.most_failed else "g0")
        self.document.state(_label("G", *failed), [([news], _label("Gr", *failed))])
        self.document.state(_label("Gr", *failed), [*self.failures(failed), *self.repairs(failed)])

    def failures(self, failed: Counts) -> Iterator[Option]:
        active = self.active(failed)
        for i in self.may_fail(failed):
            after = _changed(failed, i, 1)
            if active[i]:
                stays_up = sum(after) < self.most_failed
                orders = (
                    [f"hot{self.last_active(after)}"]
                    if stays_up
                    else [f"freeze{j}" for j in self.groups]
                )
                yield [(f"fail_a{i}", None), *map(self.signal, orders)], _label("G", *after)
            if active[i] < self.sizes[i - 1] - failed[i - 1]:
                yield [(f"fail_w{i}", None)], _label("G", *after)

    def repairs(self, failed: Counts) -> Iterator[Option]:
        for i in (i for i in self.groups if failed[i - 1]):
            after = _changed(failed, i, -1)
            if sum(failed) == self.most_failed:
                orders = [_label(f"defreeze{j}", n) for j, n in self.active(after).items()]
            else:
                last = self.last_active(failed)
                orders = [f"hot{i}", f"warm{last}"] if i < last else []
            yield [(f"rep{i}", None), *map(self.signal, orders)], _label("G", *after)
