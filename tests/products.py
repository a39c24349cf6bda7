"""Nets of independent queues, whose measures have closed forms."""

import pytest
from mpmath import expm1, mpf

import srn

FAST = [(1 + k / 7, 2 + k / 3) for k in range(14)]
WEAK = [*FAST, (1e-9, 3e-9), (2e-9, 1e-9), (1e-6, 5e-6)]
RARE = [(0.017 * (1 + k / 20), 1 + k / 30) for k in range(17)]
ALL_DOWN = " * ".join(f"q{k}" for k in range(17))


def queues(*parts):
    """Independent birth-death chains. One with no size is a unit that fails and is repaired."""
    net = srn.Net()
    for k, (birth, death, *size) in enumerate(parts):
        place = net.place(f"q{k}", 0, size[0] if size else 1)
        net.timed(f"birth{k}", birth, outputs=place)
        net.timed(f"death{k}", death, inputs=place)
    return net


def mean(birth, death, size=1):
    r = mpf(birth) / death
    return (
        size / 2 if r == 1 else r / (1 - r) - (size + 1) * r ** (size + 1) / (1 - r ** (size + 1))
    )


def down_at(time, birth, death):
    return mean(birth, death) * -expm1(-(mpf(birth) + death) * time)


def check(net, wanted, method=""):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SRN_REDUCTIONS", "off")  # The product is to be solved as one hard chain.
        result = srn.solve(net, measures={key: key for key in wanted})
    assert method in result.solver["summary"]
    for key, value in wanted.items():
        assert abs(result[key] - mpf(value)) <= result.errors[key] <= 1e-9 * value, key
    return result
