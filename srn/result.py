"""What solving a model gives."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from srn.errors import SrnError, did_you_mean
from srn.estimate import Estimate
from srn.tables import count_text, error_text, html_table, json_numbers, right_digits

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from srn.solving import Solved
    from srn.statespace.graph import ReachabilityGraph
    from srn.statespace.markings import Distribution


class Measures(Mapping[str, float]):
    """A mapping that reads from its `measures`."""

    measures: Mapping[str, float]

    def __getitem__(self, name: str) -> float:
        name = getattr(name, "name", name)  # What Net.measure returned is a key too.
        if name not in self.measures:
            raise KeyError(f"no measure '{name}'{did_you_mean(str(name), self.measures)}")
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Measures):
    """The measures of a solved model, by name.

    `errors` holds each one's estimated absolute error, `states` counts the tangible markings,
    `solver` says what ran and for how long, and `notes` holds caveats. The other properties
    are worked out when they are first read.
    """

    measures: Mapping[str, float]
    errors: Mapping[str, float]
    states: int
    solver: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _solved: Solved | None = None

    def __post_init__(self) -> None:
        for name in ("measures", "errors", "solver"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    @classmethod
    def _of(cls, estimates: Mapping[str, Estimate], states: int, *more: Any) -> Result:
        values = {name: estimate.value for name, estimate in estimates.items()}
        return cls(values, {name: e.error for name, e in estimates.items()}, states, *more)

    @property
    def graph(self) -> ReachabilityGraph:
        """The reachability graph, vanishing markings included."""
        return self._net().graph

    @property
    def distribution(self) -> Distribution:
        """The long-run probability of each tangible marking.

        The order is that of `generator`, unless phases of delays have been summed over.
        """
        return self._net().distribution

    def distribution_at(self, time: float) -> Distribution:
        """The probability of each tangible marking at `time`. Those below 1e-30 may be given as 0.

        Args:
            time: The time since the start: 0 or more, or `math.inf`.

        Example:
            >>> net = srn.Net()
            >>> net.states({"up": {"down": 1}, "down": {"up": 3}}, initial="up")
            >>> srn.solve(net).distribution_at(0.5)[{"up": 1}]
            0.78383382...
        """
        if time == math.inf:
            return self.distribution
        from srn.markov.snapshots import distribution_at
        from srn.native import threads
        from srn.nets.flattening import flattened
        from srn.statespace.markings import Distribution

        solved = self._net()
        space, places = solved.solution.space(), len(flattened(solved.plan.problem.net).places)
        found = space.exploration
        if not found.complete or any(t.delay for t in found.rule.net.transitions.values()):
            raise SrnError("a whole distribution at a time needs a finite Markov chain; use at()")
        with threads.limited():
            values = distribution_at(space.rates, space.initial, time, solved.tolerance)
        whole = Distribution(space.markings, values)
        return whole if len(space.markings.places) == places else whole.marginal(places)

    @property
    def generator(self) -> csr_array:
        """The generator of the chain on the tangible markings."""
        return self.graph.chain().generator

    @property
    def mean_tokens(self) -> Result:
        """The long-run mean of each place."""
        return self._net().means("mean_tokens")

    @property
    def throughput(self) -> Result:
        """The long-run firing rate of each transition."""
        return self._net().means("throughput")

    @property
    def _has_net(self) -> bool:
        return self._solved is not None and self._solved.solution.has_net

    def _net(self) -> Solved:
        if self._solved is None or not self._has_net:
            raise SrnError("this result has measures only: no single net stands behind it")
        return self._solved

    def __reduce__(self) -> tuple[Any, ...]:
        # The numbers travel between processes; the state space stays behind.
        tables = dict(self.measures), dict(self.errors)
        return Result, (*tables, self.states, dict(self.solver), self.notes)

    def __repr__(self) -> str:
        shown = (f"{name}={right_digits(self[name], self.errors[name])}" for name in self)
        return f"<Result of {count_text(self.states)} states: {', '.join(shown)}>"

    def _rows(self) -> list[tuple[str, str, str]]:
        """Each measure's name, the digits of it that are right, and its error."""
        return [(n, right_digits(self[n], e), error_text(e)) for n, e in self.errors.items()]

    def _summary(self) -> str:
        """The number of states, and what ran."""
        count, summary = count_text(self.states), self.solver.get("summary", "")
        if summary.startswith(f"{count} markings"):
            return str(summary)
        return "; ".join(filter(None, (f"{count} state{'s' * (self.states != 1)}", summary)))

    def _json(self) -> dict[str, Any]:
        """The keys with which the JSON of a solved model begins."""
        tables = {"measures": json_numbers(self), "errors": json_numbers(self.errors)}
        return {"states": self.states, **tables}

    def _repr_html_(self) -> str:
        return html_table(
            ("measure", "value", "error"), self._rows(), [self._summary()], self.notes
        )
