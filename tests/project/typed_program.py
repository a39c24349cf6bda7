"""What users write beyond the manual. scripts/check_manual_types.py checks it, and a test runs it.

`assert_type` and the ignored errors fail if a checker cannot see srn's types at all.
"""

from contextlib import suppress
from typing import assert_type

import srn
from srn.library import Group, SharedRepair, StandbyGroups, StandbySubsystem, Subsystem

site = srn.Net("site")
site.include(srn.translators.load("examples/duplex.toml"), "a")
site.include(srn.translators.load("examples/systems/standby_groups.toml").net(), "b")
assert_type(srn.solve(site)["a.availability"], float)
assert_type(srn.markov.Chain([[-1, 1], [2, -2]]).steady([0, 1]).value, float)

rates: dict[str, float] = {"lam": 1e-3}
groups = [Group(count=2, failure_rate="lam", repair_rate=1)]
pumps = StandbyGroups(k=1, groups=groups, parameters=rates, measures={"a": srn.steady("up")})
assert_type(pumps.groups[0].count, int)
assert_type(pumps.with_parameters({"k": 2}), StandbyGroups)

SharedRepair(subsystems=[Subsystem(failure_rate=1e-3, repair_rate=1)])
srn.library.SuspendedSeries(subsystems=[StandbySubsystem(n=2, k=1, failure_rate=1, repair_rate=9)])

with suppress(srn.ModelError):
    StandbyGroups(k=1, groups=[2])  # type: ignore[list-item]
with suppress(TypeError):
    srn.translators.load(2)  # type: ignore[arg-type]
