"""The long-run distribution from a given start: classify the states, then solve each class."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from srn.markov.classes import classes_of, closed_classes
from srn.markov.gth import Factors
from srn.markov.linear import Absorbing, Irreducible
from srn.markov.rates import Rates
from srn.markov.solution import Rewards, VectorEstimate
from srn.native.arguments import Flags, Floats, Indices, Ints
from srn.native.threads import together

# Closed classes up to this size are eliminated all at once, however many there are.
_SMALL_CLASS = 150


class LongRun:
    """The limit of a chain in which `initial` leads to every state."""

    def __init__(self, rates: Rates, initial: Floats) -> None:
        self.rates, self.initial = rates, initial
        n = rates.size
        self.classes: Indices = np.zeros(n, np.int32)
        self.closed: Flags = np.ones(1, np.bool_)
        if not self._evidently_irreducible():
            self.classes, count = classes_of(rates)
            self.closed = closed_classes(rates, self.classes, count)

    def _evidently_irreducible(self) -> bool:
        """A search for paths back to the start, which is much quicker than finding classes."""
        rates, start = self.rates, self.initial > 0
        if rates.size < 1000 or start.sum() > 1:
            return False
        back, _ = together(lambda: rates.reachable(start, True), lambda: rates.totals, rates.edges)
        return bool(back.all())

    @cached_property
    def recurrent(self) -> Flags:
        """The states of closed classes."""
        return self.closed[self.classes]

    @cached_property
    def transient(self) -> tuple[Ints, Absorbing]:
        """The transient states, and the chain among them."""
        states = np.flatnonzero(~self.recurrent)
        return states, Absorbing(self.rates.among(states))

    def sojourn(self, tolerance: float, rewards: Rewards) -> VectorEstimate:
        """The mean total time in each transient state, with zeros for the others."""
        states, chain = self.transient
        wanted = rewards and [reward[states] for reward in rewards]
        solution = chain.left(self.initial[states], tolerance, wanted)
        values, errors = np.zeros((2, self.rates.size))
        values[states], errors[states] = solution.values, solution.errors
        return VectorEstimate(values, errors, solution.method)

    def distribution(
        self, tolerance: float, rewards: Rewards = None, start: Floats | None = None
    ) -> VectorEstimate:
        """The long-run probability of each state. `start` is a guess at it."""
        if len(self.closed) == 1:
            return self._whole.stationary(tolerance, rewards, start)
        if self.closed.sum() == 1:
            return self._within_classes(tolerance, rewards, start)
        within = self._within_classes(tolerance / 2, rewards, start)
        # What each reward is worth on entering a class tells how well each state must be known.
        potentials = rewards and [
            self.rates.into(self._by_class(within.values * reward)) for reward in rewards
        ]
        times = self.sojourn(tolerance / 2, potentials)
        entered = self.initial + self.rates.flows(times.values)[:-1]
        shares, share_errors = (
            self._by_class(flows * self.recurrent)
            for flows in (entered, self.rates.flows(times.errors)[:-1])
        )
        method = ", ".join(dict.fromkeys(filter(None, (times.method, within.method))))
        errors = shares * within.errors + share_errors * within.values
        return VectorEstimate(shares * within.values, errors, method)

    def _by_class(self, values: Floats) -> Floats:
        """For each state, the sum of `values` over its class."""
        order = np.argsort(self.classes, kind="stable")
        starts = np.flatnonzero(np.diff(self.classes[order], prepend=-1))
        return np.add.reduceat(values[order], starts)[self.classes]  # In pairs, unlike bincount.

    @cached_property
    def _whole(self) -> Irreducible:
        return Irreducible(self.rates)

    def _within_classes(
        self, tolerance: float, rewards: Rewards, start: Floats | None
    ) -> VectorEstimate:
        """The stationary vector of every closed class, side by side."""
        values, errors = np.zeros((2, self.rates.size))
        sizes = np.bincount(self.classes)[self.classes] * self.recurrent
        values[sizes == 1] = 1
        methods = []

        def keep(states: Ints, solution: VectorEstimate) -> None:
            values[states], errors[states] = solution.values, solution.errors
            methods.append(solution.method)

        states = np.flatnonzero((sizes > 1) & (sizes <= _SMALL_CLASS))
        if len(states):
            classes = np.unique(self.classes[states], return_inverse=True)[1].astype(np.int32)
            if factors := Factors.of(self.rates.among(states), 1e15, classes):
                keep(states, factors.stationary(classes))
                sizes[states] = 0
        states = np.flatnonzero(sizes > 1)
        states = states[np.argsort(self.classes[states], kind="stable")]
        bounds = np.flatnonzero(np.diff(self.classes[states], prepend=-1, append=-1))
        label = np.empty(self.rates.size, np.int32)
        for first, last in itertools.pairwise(bounds):
            members = states[first:last]
            label[members] = np.arange(len(members))
            chain = Irreducible(self.rates.relabelled(members, label))
            wanted = rewards and [reward[members] for reward in rewards]
            guess = None if start is None or not start[members].any() else start[members]
            keep(members, chain.stationary(tolerance, wanted, guess))
        return VectorEstimate(values, errors, ", ".join(dict.fromkeys(methods)))
