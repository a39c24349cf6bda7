"""Whether replications have seen enough of each transition for an interval to be trusted.

An interval that rests on the spread of the samples knows nothing of an outcome that they lack.
Such an outcome usually begins with a transition that seldom fires, or in the tail of a delay.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from srn.native.arguments import Flags, Floats
from srn.nets.definitions import delay_numbers
from srn.simulation.queries import LONG
from srn.simulation.ranges import largest_step, sure_range
from srn.simulation.recording import UNTIL, VALUE
from srn.simulation.series import Series
from srn.simulation.structure import Structure
from srn.simulation.variates import law_of, least_of, skewness_of
from srn.statespace.rule import Rule

_ENOUGH = 30  # What happened less often than this may have more to show.
_EXPONENTIAL_SKEWNESS = 2.0  # A delay that is more skewed needs more firings.
# Long runs need this many firings each, on average. A slow change that happens once in a run
# reaches 0.39 at most, so it is waited out. Past 5 times enough, the test for drift would see it.
_PER_LONG_RUN, _MOST_FOR_DRIFT = 0.5, 5
_UNSEEN = 3.7  # The most firings that can be expected where none was seen, at 97.5%.
_NEGLIGIBLE = 0.1  # A bias of this share of the half-width takes 95% coverage down to 94.6%.
_SPREADS = 3  # A replication that is cut short loses at most the mean and so many deviations.
SELDOM = "could fire, but did so seldom or never"
_TAIL = "fired too seldom to show the long tail or rare branch of a delay"
_STEP = "can take values that few or no replications showed"


class Experience:
    """Judges the firings of one net's replications."""

    def __init__(self, rule: Rule, values: Mapping[str, float]) -> None:
        self.structure, numbers = Structure(rule, values), delay_numbers(rule.net, values)
        self._laws = {
            t: law_of(delay, numbers[rule.transitions[t]], dict(values))
            for t, command in enumerate(rule.commands)
            if (delay := command.transition.delay)
        }
        self._needed: dict[float, Floats] = {}

    def _needed_for(self, time: float) -> Floats:
        """How often each transition must fire in replications that last for `time`.

        The mean of so many of its delays is no more skewed than that of enough exponential ones.
        """
        if time not in self._needed:
            needed = self._needed[time] = np.full(len(self.structure.rule.commands), float(_ENOUGH))
            for t, law in self._laws.items():
                excess = max(1.0, skewness_of(law, time) / _EXPONENTIAL_SKEWNESS)
                needed[t] = 0 if least_of(law) > time else _ENOUGH * excess * excess
        return self._needed[time]

    def _counts(self, series: Series, q: int) -> tuple[Floats, Floats, Flags]:
        """How often each transition fired for a query, how often it must, and if it was enabled."""
        firings, needed = series.tally.firings, self._needed_for(series.queries[q].time)
        if series.family != LONG:
            return firings[q, 0], needed, firings[q].sum(axis=0) > 0
        # What is enabled in the warm-up alone is part of the start, and is judged by the warm-up.
        early, late = firings.sum(axis=1) > 0
        factor = np.clip(late * _PER_LONG_RUN * series.count / _ENOUGH, 1, _MOST_FOR_DRIFT)
        return np.where(late, firings[1, 0], firings[0, 0]), factor * needed, early | late

    def thin(self, series: Series, late: bool = False) -> bool:
        """Whether long runs seldom fire a transition that is enabled in them, or `late` in them."""
        if series.family != LONG:
            return False
        fired, needed, enabled = self._counts(series, 0)
        seldom = (fired < needed) & (series.tally.firings[1].sum(axis=0) > 0 if late else enabled)
        cones = map(self.structure.influencing, series.queries)
        return bool(seldom.any()) and any((seldom & cone).any() for cone in cones)

    def lacking(self, series: Series, q: int, half_width: float) -> list[tuple[str, str]]:
        """What may move a query unseen: each transition or reward, with its problem."""
        query = series.queries[q]
        if series.binomial(q) or (series.family != LONG and series.exact(q)):
            return []
        fired, *_ = self._counts(series, q)
        tails = (fired >= _ENOUGH) & (self._needed_for(query.time) > _ENOUGH)
        found = [
            (self.structure.rule.transitions[t], _TAIL if tails[t] else SELDOM)
            for t in np.flatnonzero(self._suspects(series, q, half_width))
        ]
        if query.kind == VALUE and not found:
            # What a firing did may be over by then. Steps that were seen would be in the spread.
            step = largest_step(query.reward, self.structure.moved(fired > 0))
            if series.tally.moments.squares[q] < _ENOUGH * step * step:
                found.append((str(query.operator.args[-1]), _STEP))
        return [] if found and self._bounded(series, q) else found

    def _bounded(self, series: Series, q: int) -> bool:
        """Whether the interval is already a bound on whatever the replications have missed."""
        if series.family == LONG or not series.unvaried(q):
            return False
        low, high = series.likely_range(q)
        least, most = sure_range(series.queries[q], self.structure.most_tokens)
        return low <= least and most <= high

    def _suspects(self, series: Series, q: int, half_width: float) -> Flags:
        """The transitions that fired too seldom, and whose effect on a query may matter."""
        query, tally = series.queries[q], series.tally
        fired, needed, enabled = self._counts(series, q)
        suspects = fired < needed
        if suspects.any():
            suspects &= self.structure.influencing(query)
        # One that was never enabled may wait in a marking that is seldom reached.
        unmet = suspects & ~enabled & ~(tally.at_target & (query.kind == UNTIL))
        suspects &= enabled
        if tally.random[q] and unmet.any():
            suspects |= unmet & self.structure.may_follow(query, fired > 0)
        if suspects.any() and series.family != LONG:  # In the long run, one firing can change all.
            biases = self._biases(series, q, suspects)
            suspects[suspects] = biases > _NEGLIGIBLE * half_width / len(biases)
        return suspects

    def _biases(self, series: Series, q: int, suspects: Flags) -> Floats:
        """For each suspect, the most that its rare outcomes can add to or take from the mean."""
        query, (fired, expected) = series.queries[q], series.tally.firings[q]
        low, high = sure_range(query, self.structure.most_tokens)
        effects = np.full(len(fired), high - low)
        if query.kind == UNTIL:
            moments = series.tally.moments
            spread = moments.standard_error(q) * math.sqrt(series.count)
            effects[self.structure.ending(query)] = abs(moments.mean[q]) + _SPREADS * spread
        no_rate = suspects & ((expected == 0) | np.isin(np.arange(len(fired)), list(self._laws)))
        expected = np.where(no_rate, fired + _UNSEEN / max(no_rate.sum(), 1), expected)
        outcomes = np.minimum(np.maximum(fired, expected), _ENOUGH)
        biases: Floats = outcomes[suspects] * effects[suspects] / series.count
        return biases
