"""The long-run kernels on odd chains, compiled with their indices checked."""

import numpy as np
import pytest

import srn
from srn.markov.classes import classes_of, longest_path
from srn.markov.rates import Rates


@pytest.fixture(autouse=True)
def checked(monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", "checked")


@pytest.mark.parametrize("n", [25, 50_000])
def test_many_retry_loops_among_other_immediate_steps(n, monkeypatch):
    monkeypatch.setenv("SRN_KERNELS", "auto")
    net = srn.Net()
    jobs = net.place("jobs", 0, n)
    served, ready, sent, acked = map(net.place, ("served", "ready", "sent", "acked"))
    net.timed("arrive", 1, outputs=jobs)
    net.timed("serve", 2, inputs=jobs, outputs=served)
    net.immediate("wrap", inputs=served, outputs=ready)
    net.immediate("send", inputs=ready, outputs=sent)
    net.immediate("retry", inputs=sent, outputs=ready)
    net.immediate("ack", 9, inputs=sent, outputs=acked)
    net.immediate("file", inputs=acked)
    result = srn.solve(net, measures={"retries": "steady(fires(retry))"})
    busy = 1 - 0.5 / (1 - 0.5 ** (n + 1))
    assert abs(result["retries"] - 2 * busy / 9) <= result.errors["retries"] < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_the_longest_path_when_labels_skip(seed):
    random = np.random.default_rng(seed)
    n = 30
    sources, targets = random.integers(n, size=40), random.integers(n + 1, size=40)
    rates = Rates.from_edges(n, sources, targets, np.ones(40))
    label, _ = classes_of(rates, random.random(n) < 0.9)
    steps = {(label[i], label[j]) for i, j in zip(sources, targets, strict=True) if j < n}

    def length(a):
        return 1 + max((length(c) for b, c in steps if b == a != c and c >= 0), default=0)

    order = np.argsort(label, kind="stable")[(label < 0).sum() :]
    assert longest_path(rates, label * np.int32(1000), order) == max(map(length, label[order]))
