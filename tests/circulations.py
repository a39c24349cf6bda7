"""Chains that are built from their answer, and need not be reversible.

Flows that go round cycles are balanced in every state. So if a rate is its flow over its source's
weight, the weights are the stationary vector. They are powers of two, so no rate is rounded.
"""

import math

import numpy as np

from srn.markov.rates import Rates


def cycle(states, flow=1.0):
    states = np.asarray(states)
    return states, np.roll(states, -1), np.full(len(states), flow)


def both_ways(these, those, flows):
    return np.append(these, those), np.append(those, these), np.append(flows, flows)


def mixing(states, flow=1.0):
    """Three random tours of `states`, which mix them well."""
    random = np.random.default_rng(states[0])
    return [cycle(random.permutation(states), flow * share) for share in (1, 0.7, 1.3)]


def built(weights, flows):
    sources, targets, values = map(np.concatenate, zip(*flows, strict=True))
    rates = Rates.from_edges(len(weights), sources, targets, values / weights[sources])
    return rates, weights / math.fsum(weights)


def uneven(n):
    return 2.0 ** np.random.default_rng(n).integers(3, size=n)


def blocks(n, coupling, count=3, faint=0):
    """Blocks in a ring of single weak edges. The last has 2**-faint of the weight of the others."""
    parts, weights = np.array_split(np.arange(n), count), uneven(n)
    weights[parts[-1]] *= 2.0**-faint
    flows = [flow for part in parts for flow in mixing(part, weights[part].min())]
    return built(weights, [*flows, cycle([part[0] for part in parts], coupling * 2.0**-faint)])


def layers(depths, width):
    """A row of well-mixed layers, of which the kth has the weight 2**-depths[k]."""
    level = 2.0 ** -np.asarray(depths, float)
    states = np.arange(len(level) * width).reshape(-1, width)
    flows = [flow for row, size in zip(states, level, strict=True) for flow in mixing(row, size)]
    between = np.repeat(np.minimum(level[1:], level[:-1]), width)
    flows.append(both_ways(states[1:].ravel(), states[:-1].ravel(), between))
    return built(np.repeat(level, width) * uneven(states.size), flows)


def wells(n, barrier, second=0, slope=4):
    """Two wells, with no rate small. The barrier and the second well lie so many bits down."""
    depths = [*range(0, barrier, slope), *range(barrier, second - 1, -slope)]
    return layers(depths, max(n // len(depths), 3))


def heavy_tail(n, power, width=8):
    return layers(np.round(power * np.log2(np.arange(1, n // width + 1))), width)


def torus(side):
    """Every move goes one way round, so the chain is periodic."""
    states = np.arange(side * side).reshape(side, side)
    return built(uneven(side * side), [*map(cycle, states[:, ::-1]), *map(cycle, states.T)])


def with_rare_state(chain, time):
    """One more state, entered from the last and left for the first, about once in `time`.

    Also gives the mean time from the first to it, by Kac's formula.
    """
    (rates, weights), n = chain, len(chain[1])
    flow = 2.0 ** -round(math.log2(time))
    weights = 2.0 ** np.round(np.log2(weights / weights.max()))
    flows = rates.sources(), rates.targets, rates.values * weights[rates.sources()]
    more = cycle([n - 1, n, 0], flow)
    return built(np.append(weights, flow), [flows, more])[0], math.fsum(weights) / flow


def slow_state_and_well(n, bits):
    """A slow first state, and a well of fast last ones. Sweeps pour all mass into the first."""
    weights = uneven(n)
    weights[[0, -2, -1]] = 2.0**bits
    well = cycle([n - 2, n - 1], 2.0**bits)
    return built(weights, [*mixing(np.arange(n - 2)), well, cycle([1, n - 1], 2.0**-10)])
