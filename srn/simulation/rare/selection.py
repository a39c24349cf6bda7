"""Which branches go on: a weighted ensemble (Huber and Kim, Biophys. J. 70, 1996).

Branches are sorted into classes in several ways, and each class gets an equal part of the
particles, however little it weighs. So the guide only has to order the markings, and a path that it
misjudges is still kept in a class of another kind. A branch's expected weight never changes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.native.arguments import Floats, Ints
from srn.native.kernel import helper
from srn.simulation.variates import uniform

# The entries of a branch. A particle is the first five of one that was chosen. MASS is the weight
# times the guide's chance, and CLASSES begins its class in each way of sorting.
PARENT, FIRED, CLOCK, STAY, WEIGHT, MASS, BUCKET, CLASSES = range(8)
PARTICLE, MOST_SORTINGS = MASS, 4
BRANCH = CLASSES + MOST_SORTINGS
#: Particles in bucket b weigh about 2 ** -b.
BUCKETS = 1000
_HEAVIEST = 3  # The first bucket that is used.
_FAINT = 1 / 32  # A bucket with less than this share of one particle's weight may die out.


class Population(NamedTuple):
    """About `size` particles are chosen from the `branches`."""

    size: int
    sortings: int
    timed: int  # Whether one of them is by the time.
    particles: Floats
    branches: Floats
    masses: Floats  # Of each class in this generation, and then the particles for a unit of it.
    history: Floats  # The mass of each class over the generations that count.
    occupied: Ints  # The classes that have mass.
    buckets: Floats  # Four numbers for each: see `select`.
    used: Ints  # The buckets that have weight.


@helper
def _allot(population: Population, count: int, sorting: int, generations: int) -> None:
    """Add to each branch's BUCKET the particles that it is due by one way of sorting."""
    branches, masses, found, claims = population.branches, population.masses, 0, 0.0
    for at in range(0, count * BRANCH, BRANCH):
        c = int(branches[at + CLASSES + sorting])
        if not masses[c]:
            population.occupied[found] = c
            found += 1
        masses[c] += branches[at + MASS]
    for n in range(found):
        # A class that is far below its usual mass matters less. So the last stragglers die out.
        c = population.occupied[n]
        population.history[c] += masses[c] if generations else 0.0
        usual = max(masses[c], population.history[c] / max(generations, 1))
        claims += masses[c] / usual
        masses[c] = usual
    each = population.size / population.sortings / max(claims, 1.0)
    for at in range(0, count * BRANCH, BRANCH):
        usual = masses[int(branches[at + CLASSES + sorting])]
        branches[at + BUCKET] += each * (branches[at + MASS] / usual)
    for n in range(found):
        masses[population.occupied[n]] = 0.0


@helper
def select(population: Population, stream: Ints, count: int, generations: int) -> int:
    """Choose the next particles from `count` branches, and count them.

    Branches whose particles should weigh alike share a bucket. Its weight is cut into equal
    parts, and a point drawn in each part chooses a branch. So many `generations` count so far.
    """
    branches, buckets, used, chosen = population.branches, population.buckets, 0, 0
    for sorting in range(population.sortings):
        _allot(population, count, sorting, generations)
    # A bucket holds: its weight and then that of a particle, its particles, its weight so far in
    # particles, and the next point.
    for at in range(0, count * BRANCH, BRANCH):
        due = branches[at + BUCKET]
        bits = math.log2(due) - math.log2(branches[at + WEIGHT]) if due > 0 else 0.0
        b = int(min(max(bits + 0.5, _HEAVIEST), BUCKETS - 1))
        if not buckets[4 * b]:
            population.used[used] = b
            used += 1
        buckets[4 * b] += branches[at + WEIGHT]
        branches[at + BUCKET] = b
    for n in range(used):
        b = population.used[n]
        due = buckets[4 * b] * 2.0**b
        parts = max(math.floor(due + 0.5), 1) if due >= _FAINT else due / _FAINT
        buckets[4 * b], buckets[4 * b + 1] = buckets[4 * b] / parts, math.ceil(parts)
        buckets[4 * b + 2], buckets[4 * b + 3] = 0.0, uniform(stream)
    for at in range(0, count * BRANCH, BRANCH):
        b = 4 * int(branches[at + BUCKET])
        buckets[b + 2] += branches[at + WEIGHT] / buckets[b]
        while buckets[b + 3] < min(buckets[b + 2], buckets[b + 1]):
            for entry in range(WEIGHT):
                population.particles[chosen * PARTICLE + entry] = branches[at + entry]
            population.particles[chosen * PARTICLE + WEIGHT] = buckets[b]
            buckets[b + 3] = math.floor(buckets[b + 3]) + 1 + uniform(stream)
            chosen += 1
    for n in range(used):
        buckets[4 * population.used[n]] = 0.0
    return chosen
