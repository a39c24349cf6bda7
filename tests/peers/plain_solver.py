"""A solver for thousands of markings that shares nothing with the engine: Python and SciPy.

It follows docs/net-files.md. tests/exact.py does so in fractions, for tiny nets.
"""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import expm_multiply, spsolve


@functools.cache
def _function(text):
    return compile(str(text), "expression", "eval")


def value(text, marking):
    return eval(_function(text), {}, marking) if isinstance(text, str) else text


def rank(transition):
    immediate = "weight" in transition
    return immediate, transition.get("priority", int(immediate))


class PlainNet:
    """The tangible chain: `markings`, `generator`, `start`, and `fires` by transition."""

    def __init__(self, places, transitions):
        self.capacities = {p: e["capacity"] for p, e in places.items() if "capacity" in e}
        self.transitions = list(transitions.values())
        found = [{place: entry["tokens"] for place, entry in places.items()}]
        numbers, edges, vanishing = {tuple(found[0].values()): 0}, [], []
        for source, marking in enumerate(found):
            (immediate, _), firings = self.firings(marking)
            vanishing.append(immediate)
            total = sum(rate for _, rate, _ in firings) if immediate else 1
            for fired, rate, after in firings:
                target = numbers.setdefault(tuple(after.values()), len(found))
                if target == len(found):
                    found.append(after)
                edges.append((source, target, fired, rate / total))
        self.size, tangible = len(found), ~np.array(vanishing)
        self.markings = [marking for marking, kept in zip(found, tangible, strict=True) if kept]
        sources, targets, fired, rates = zip(*edges, strict=True)
        moves = sparse.csr_array((rates, (sources, targets)), (self.size, self.size))
        fires = sparse.csr_array((rates, (sources, fired)), (self.size, len(transitions)))
        self._eliminate(moves, fires, tangible)

    def firings(self, marking):
        """The highest rank that is enabled, and its firings."""
        by_rank = {}
        for number, transition in enumerate(self.transitions):
            if effect := self.effect(transition, marking):
                by_rank.setdefault(rank(transition), []).append((number, *effect))
        return max(by_rank.items(), default=((False, 0), []))

    def effect(self, transition, marking):
        inputs = {}
        for place, text in transition.get("inputs", {}).items():
            inputs[place] = value(text, marking)
            if marking[place] < inputs[place]:
                return None
        after = marking | {place: marking[place] - n for place, n in inputs.items()}
        for place, text in transition.get("outputs", {}).items():
            after[place] += value(text, marking)
        if (
            any(marking[place] >= n for place, n in transition.get("inhibitors", {}).items())
            or any(after[place] > most for place, most in self.capacities.items())
            or not value(transition.get("guard", True), marking)
        ):
            return None
        degrees = [marking[place] // n for place, n in inputs.items() if n]
        servers = min([float(transition.get("servers", 1)), *degrees])
        rate = value(transition.get("rate", transition.get("weight")), marking) * servers
        return (rate, after) if rate else None

    def _eliminate(self, moves, fires, tangible):
        loops = moves[~tangible][:, ~tangible]
        # The mean visits are the sum of the powers of `loops`: (1 + L)(1 + L^2)(1 + L^4)...
        visits = sparse.eye_array(loops.shape[0], format="csr")
        while loops.max() > 1e-20:
            visits, loops = visits + visits @ loops, loops @ loops
        exits, entries = visits @ moves[~tangible][:, tangible], moves[tangible][:, ~tangible]
        rates = moves[tangible][:, tangible] + entries @ exits
        self.generator = (rates - sparse.diags_array(rates.sum(axis=1))).tocsr()
        self.fires = (fires[tangible] + entries @ visits @ fires[~tangible]).toarray().T
        self.start = np.eye(1, len(self.markings))[0] if tangible[0] else exits[[0]].toarray()[0]

    def reward(self, text):
        return np.array([value(text, marking) for marking in self.markings], dtype=float)

    def sojourn(self, inside):
        """The mean time in each of the states `inside`, until they are left."""
        times = np.zeros(len(inside))
        if inside.any():
            times[inside] = spsolve(-self.generator[inside][:, inside].T, self.start[inside])
        return times

    @functools.cached_property
    def limit(self):
        _, classes = connected_components(self.generator, connection="strong")
        sources, targets = (classes[ends] for ends in self.generator.nonzero())
        transient = np.isin(classes, sources[sources != targets])
        arrivals = self.start + self.sojourn(transient) @ self.generator
        limit = np.zeros(len(classes))
        for closed in set(classes[~transient]):
            members = classes == closed
            block = self.generator[members][:, members]
            odds = np.append(1, spsolve(-block[1:, 1:].T, block[[0], 1:].toarray()[0]))
            limit[members] = arrivals[members].sum() * odds / odds.sum()
        return limit

    def at(self, time, stopped=0):
        """The distribution at `time`, with no way out of the states where `stopped` is 1."""
        running = sparse.diags_array(np.ones(len(self.start)) - stopped)
        return expm_multiply((running @ self.generator).T * time, self.start)
