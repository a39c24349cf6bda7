"""The ensembles of one query, and whether their interval can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from srn.native.arguments import Flags
from srn.simulation.experience import SELDOM, Experience
from srn.simulation.queries import LONG
from srn.simulation.rare.runner import EnsembleRunner
from srn.simulation.runner import Tally
from srn.simulation.series import Series

_FEWEST_LONG = 40  # A long run of an ensemble is costly, and is already a mean of many parts.
_LEAST_ERROR = 2e-5  # A relative error that more replications do not remove: that of the hazards.
_UNBALANCED = 0.25  # A place has not settled if its flows in and out differ by this share,
_FADING = 0.1  # unless they have fallen to this share of those in the warm-up.
_GROWING = 2  # Nor has a transition that fires so many times more. A steady filling gives 2.7.
_MORE = "fired more and more often, too slowly for the long runs to settle"
_IRREVERSIBLE = "can seldom fire but never be undone, which runs are too short to follow"
_TAIL = "can take longer than the warm-up of the long runs"
_UNSETTLED = "kept gaining or losing tokens, too slowly for the long runs to settle"


class EnsembleSeries(Series):
    """A series with one query, whose batches go to the runner with this `number`."""

    def __init__(
        self, runner: EnsembleRunner, number: int, seed: int, most: Callable[[str], float]
    ) -> None:
        super().__init__(runner.query.family, [runner.query], seed, most)
        self.runner, self.number = runner, number
        if self.family == LONG:
            self.fewest = _FEWEST_LONG
        #: The transitions that are known to change the net for good.
        self.irreversible = np.zeros(len(runner.rule.commands), np.bool_)

    @property
    def tally(self) -> Tally:
        tally = super().tally
        moments = tally.moments
        least = (_LEAST_ERROR * moments.mean[0] * moments.count) ** 2
        squares, products = moments.squares + least, moments.products + least
        return replace(tally, moments=replace(moments, squares=squares, products=products))

    def binomial(self, q: int) -> bool:
        return False

    def lacking(self, cone: Flags) -> list[tuple[str, str]]:
        """The places, and the transitions in `cone`, that may yet change the mean; and why."""
        runner, (_, early, late) = self.runner, self.tally.firings
        places, transitions = np.array(runner.rule.places), np.array(runner.rule.transitions)
        into, out, fired = (
            slice(len(places)),
            slice(len(places), -len(cone)),
            slice(-len(cone), None),
        )
        before = early * (self.horizon / (self.warm_up / 2) if self.warm_up else 0)
        lasting, enabled = late > _FADING * before, cone & self.tally.at_target
        found = {_IRREVERSIBLE: transitions[enabled & self.irreversible & lasting[fired]]}
        if self.family == LONG:
            one_way = abs(late[into] - late[out]) > _UNBALANCED * np.maximum(late[into], late[out])
            found[_UNSETTLED] = places[runner.watched & one_way & (lasting[into] | lasting[out])]
            growing = (late > _GROWING * before)[fired] & (before[fired] > 0)
            found[_MORE] = transitions[enabled & growing]
            found[SELDOM] = transitions[enabled & (self.tally.firings[:, fired].sum(axis=0) == 0)]
            found[_TAIL] = transitions[enabled & (runner.delays.reaches > self.warm_up)]
        return [(str(name), problem) for problem, names in found.items() for name in names]


class EnsembleExperience(Experience):
    """Judges ensembles too. They take every branch, so counts of firings say little there."""

    def thin(self, series: Series, late: bool = False) -> bool:
        if isinstance(series, EnsembleSeries):
            return series.family == LONG and bool(self.lacking(series, 0, 0.0))
        return super().thin(series, late)

    def lacking(self, series: Series, q: int, half_width: float) -> list[tuple[str, str]]:
        if not isinstance(series, EnsembleSeries):
            return super().lacking(series, q, half_width)
        return series.lacking(self.structure.influencing(series.queries[0]))
