"""A Python function hides its slope, so it takes difference quotients. Can they be fooled?"""

import math

import pytest

import srn


def differentiated(meter, function):
    return srn.sensitivity(meter(lambda m: 2 + function(m["p"]), p=1), only="x")


@pytest.mark.parametrize(
    "function",
    [
        lambda p: math.sin(2 * math.pi * 2**14 * (p - 1)) + math.sin(2 * math.pi * 2**20 * p),
        lambda p: p + (p - 1) * math.exp(-(((p - 1) / 1e-9) ** 2)),
        lambda p: math.tanh((p - 1) * 1e8),
        lambda p: math.copysign(abs(p - 1) ** 0.9, p - 1),
    ],
    ids=["ripple", "narrow bump", "steep step", "infinite slope"],
)
def test_what_lies_between_the_points_is_not_missed(meter, function):
    assert "corner" in differentiated(meter, function).not_differentiable["x"]["p"]


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda p: p**3, 3),
        (lambda p: abs(p - 1 - 3e-5), -1),
        (lambda p: 1000 * (1 - math.exp(-p / 1000)), math.exp(-0.001)),
    ],
    ids=["smooth", "corner nearby", "loses digits"],
)
def test_a_confirmed_quotient_has_a_true_error(meter, function, slope):
    found = differentiated(meter, function)
    assert abs(found.derivatives["x"]["p"] - slope) <= found.derivative_errors["x"]["p"] < 1e-6
