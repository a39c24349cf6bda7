import pytest

import srn


@pytest.fixture(scope="session")
def unit():
    """One repairable unit, whose availability is mu / (lam + mu)."""
    net = srn.Net("unit")
    up, down = net.place("up", 1), net.place("down")
    net.timed("fail", net.parameter("lam", 1), inputs=up, outputs=down)
    net.timed("repair", net.parameter("mu", 9), inputs=down, outputs=up)
    net.measure("availability", srn.steady(up))
    net.measure("busy", srn.steady(down))
    net.measure("mttf", srn.time_to(down > 0))
    return net


@pytest.fixture(scope="session")
def meter():
    """Makes a net whose measure `x` comes to the rate given, but only by solving its chain."""

    def make(rate="p", **parameters):
        net = srn.Net("meter")
        for name, value in ({"p": 0.3} | parameters).items():
            net.parameter(name, value)
        down = net.place("down")
        net.timed("fail", rate, outputs=down, inhibitors=down)
        net.timed("repair", 1, inputs=down)
        net.measure("up", srn.steady(down == 0))
        net.measure("x", srn.steady(down) / srn.steady(down == 0))
        return net

    return make
