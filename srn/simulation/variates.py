"""Random numbers and random delays, for the kernel, and the shapes of those delays."""

from __future__ import annotations

import math
import sys
from itertools import accumulate

import numpy as np
from scipy.special import log_ndtr

from srn.expressions.scalar import evaluate
from srn.native.arguments import Floats, Ints
from srn.native.kernel import helper, shifted
from srn.nets.delays import Delay
from srn.nets.phases import phases_of

FIXED, UNIFORM, GAMMA, WEIBULL, LOGNORMAL, PHASES, NORMAL, EMPIRICAL = range(8)
_CODES = {"uniform": UNIFORM, "gamma": GAMMA, "weibull": WEIBULL, "lognormal": LOGNORMAL}
_CODES["normal"] = NORMAL
#: The most steps of one walk through phases.
MOST_STEPS = 100_000
_LARGEST_EXPONENT = math.log(sys.float_info.max)
_SCORES = np.linspace(-8, 37, 901)  # The normal scores over which a delay's moments are summed.
_LOG_LONGEST = 230  # Delays are cut here, in units of their scale, so that cubes stay finite.


def law_of(delay: Delay, numbers: list[float], values: dict[str, float]) -> list[float]:
    """A delay as `draw` reads it: a code, and then its arguments."""
    if delay.kind == "deterministic" or (delay.kind == "uniform" and numbers[0] == numbers[1]):
        return [FIXED, numbers[0]]
    if delay.kind == "erlang":
        return [GAMMA, numbers[0], 1 / numbers[1]]
    if delay.kind == "empirical":
        return [EMPIRICAL, max(numbers), len(numbers), *numbers]
    if delay.kind in _CODES:
        return [_CODES[delay.kind], *numbers]
    # A row for the start and one for each phase, of running sums: into each phase, and then out.
    phases = phases_of(delay, numbers)
    rows = [[0.0] * (phases.size + 1) for _ in range(phases.size + 1)]
    steps = {(-1, j): chance for j, chance in phases.initial.items()} | dict(phases.moves)
    steps |= {(i, phases.size): rate for i, rate in phases.exits.items()}
    for (i, j), expr in steps.items():
        rows[i + 1][j] = evaluate(expr, values)
    return [PHASES, phases.size, *(running for row in rows for running in accumulate(row))]


def least_of(law: list[float]) -> float:
    """The shortest time that a delay can take."""
    if law[0] == EMPIRICAL:
        return min(law[3:])
    return law[1] if law[0] in (FIXED, UNIFORM) else 0.0


def skewness_of(law: list[float], time: float) -> float:
    """The skewness of a delay, without the part of its tail that lies far beyond `time`."""
    code, a = law[:2]
    if code in (FIXED, UNIFORM, NORMAL) or not time:  # A normal's cut at 0 leaves less than 1.
        return 0.0
    if code == GAMMA:
        return 2 / math.sqrt(a)
    if code == PHASES:
        # The k-th moment is k! start A^-k 1, where the walk also ends at the rate 1 / time.
        sums = np.reshape(law[2:], (int(a) + 1, -1))
        steps = np.diff(sums, prepend=0)[:, :-1]
        inverse = np.linalg.inv(np.diag(sums[1:, -1] + 1 / time) - steps[1:])
        inverse /= inverse.max()
        powers = (math.factorial(k) * np.linalg.matrix_power(inverse, k) for k in (1, 2, 3))
        first, second, third = ((steps[0] @ power).sum() for power in powers)
        variance, third = second - first**2, third - 3 * first * second + 2 * first**3
    elif code == EMPIRICAL:
        gaps = np.minimum(law[3:], time) / time
        gaps = gaps - gaps[0] - np.mean(gaps - gaps[0])
        variance, third = (np.mean(gaps**k) for k in (2, 3))
    else:
        if code == WEIBULL:
            log_scale, logs = math.log(law[2]), np.log(-log_ndtr(-_SCORES)) / a
        else:
            log_scale, logs = a, law[2] * _SCORES
        delays = np.exp(np.minimum(logs, min(math.log(time) - log_scale, _LOG_LONGEST)))
        weights = np.exp(-(_SCORES**2) / 2)
        # Taken from the shortest first, so that equal delays leave no rounding error.
        gaps = delays - delays[0] - np.average(delays - delays[0], weights=weights)
        variance, third = (np.average(gaps**k, weights=weights) for k in (2, 3))
    return float(third / variance / math.sqrt(variance)) if variance > 0 else 0.0


@helper
def uniform(stream: Ints) -> float:
    """A number strictly between 0 and 1, by xoshiro256+ (Blackman and Vigna, 2021)."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    # The top 52 bits of a + d, added in two parts since a signed sum must not overflow.
    top = ((a >> 12) + (d >> 12) + (((a & 4095) + (d & 4095)) >> 12)) & (2**52 - 1)
    c ^= a
    d ^= b
    stream[0], stream[1], stream[2] = a ^ d, b ^ c, c ^ shifted(b, 17)
    stream[3] = shifted(d, 45) | ((d >> 19) & (2**45 - 1))
    return float((2 * top + 1) * 2.0**-53)


@helper
def _exp(x: float) -> float:
    """Python's `exp` raises an error where machine code gives infinity."""
    return math.exp(x) if x < _LARGEST_EXPONENT else math.inf


@helper
def _normal(stream: Ints) -> float:
    """Box and Muller (1958)."""
    return math.sqrt(-2 * math.log(uniform(stream))) * math.cos(2 * math.pi * uniform(stream))


@helper
def _gamma(stream: Ints, shape: float) -> float:
    """Marsaglia and Tsang (2000), for a scale of 1."""
    factor = 1.0
    if shape < 1:
        factor = math.exp(math.log(uniform(stream)) / shape)
        shape += 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x = _normal(stream)
        v = (1 + c * x) * (1 + c * x) * (1 + c * x)
        if v > 0 and math.log(uniform(stream)) < x * x / 2 + d * (1 - v + math.log(v)):
            return d * v * factor


@helper
def draw(stream: Ints, laws: Floats, at: int) -> float:
    """A delay from the law that begins at `laws[at]`. NaN if its phases take too many steps."""
    code, a = laws[at], float(laws[at + 1])
    if code == FIXED:
        return a
    b = float(laws[at + 2])
    if code == UNIFORM:
        return a + (b - a) * uniform(stream)
    if code == GAMMA:
        return b * _gamma(stream, a)
    if code == WEIBULL:
        return b * _exp(math.log(-math.log(uniform(stream))) / a)
    if code == LOGNORMAL:
        return _exp(a + b * _normal(stream))
    if code == NORMAL:
        while True:  # The mean is not negative, so at least half of the draws are kept.
            time = a + b * _normal(stream)
            if time > 0:
                return time
    if code == EMPIRICAL:
        return float(laws[at + 3 + min(int(uniform(stream) * b), int(b) - 1)])
    size, phase, time = int(a), -1, 0.0
    for _ in range(MOST_STEPS):
        row = at + 2 + (phase + 1) * (size + 1)
        if phase >= 0:
            time -= math.log(uniform(stream)) / laws[row + size]
        lot, phase = uniform(stream) * laws[row + size], 0
        while laws[row + phase] < lot:
            phase += 1
        if phase == size:
            return time
    return math.nan
