"""The exact unavailability of many lines of single units that share one repairer.

A unit is repaired only while all before it are good, and never affects them. So the Laplace
transforms for the first k units follow from those for the first k - 1, with no state space.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from functools import cache
from pathlib import Path

from srn.translators import load

#: The long run is the limit of s f(s) as s falls to zero. The differences need many digits.
NEAR_ZERO, DIGITS = Decimal("1e-40"), 120


def unavailability(units: Sequence[tuple[float, float]], lines: int) -> float:
    """The long-run probability that every line is down. A unit is its failure and repair rate."""
    rates = [(Decimal(str(failure)), Decimal(str(repair))) for failure, repair in units]
    line_rate = sum(failure for failure, _ in rates)

    @cache
    def good(k: int, s: Decimal) -> Decimal:
        """The transform of the probability that the first k units are all good."""
        if k == 0:
            return 1 / s
        # The last has not failed since the start, or since a repair with all others good.
        failure, repair = rates[(k - 1) % len(rates)]
        lasting = good(k - 1, s + failure)
        return (1 + repair * good(k - 1, s)) * lasting / (1 + repair * lasting)

    @cache
    def down(n: int, s: Decimal) -> Decimal:
        """The transform of the probability that the first n lines are all down."""
        if n == 0:
            return 1 / s
        # The last line comes up only with all others good, and then stays up by itself.
        comes_up = good(n * len(rates), s) / good((n - 1) * len(rates), s + line_rate)
        return down(n - 1, s) - comes_up * down(n - 1, s + line_rate)

    with localcontext(prec=DIGITS):
        return float(NEAR_ZERO * down(lines, NEAR_ZERO))


if __name__ == "__main__":
    system = load(Path(__file__).parent / "systems" / "shared_repair_plain.toml")
    plant = [(part.failure_rate, part.repair_rate) for part in system.subsystems]
    for count in (1, 2, 3, 4, 5, 6, 10, 20):
        print(f"{count:2} lines: {unavailability(plant, count):.9e}")
