"""Rare events in `srn.simulate`: how often the intervals hold, and how the work grows.

    python benchmarks/simulation_ensembles.py coverage [--seeds 200] [--only TEXT]
    python benchmarks/simulation_ensembles.py work [--seeds 5]

Each model has a measure `m`, whose exact value comes from a formula or from rational arithmetic.
"""

import argparse
import math
import statistics
import time
from fractions import Fraction

import numpy as np
from scipy import stats

import srn


def machine(moves, measure):
    """One token that starts in `up`, and moves between places at these rates or delays."""
    net = srn.Net()
    for place in dict.fromkeys(place for move in moves for place in move.split()):
        net.place(place, int(place == "up"))
    for move, law in moves.items():
        source, target = move.split()
        kind = "delay" if isinstance(law, str) else "rate"
        net.timed(f"{source}_to_{target}", **{kind: law}, inputs=source, outputs=target)
    return net.with_measures({"m": measure})


def mean_time(moves, goal):
    """The mean time from `up` to `goal`, by removing the other places in rational arithmetic."""
    rates, stays = {}, {}
    for move, rate in moves.items():
        source, target = move.split()
        rates.setdefault(source, {})[target], stays[source] = Fraction(rate), Fraction(1)
    for place in set(rates) - {"up", goal}:
        out = {to: rate for to, rate in rates.pop(place).items() if to != place}
        for source, row in rates.items():
            share = row.pop(place, 0) / sum(out.values())
            stays[source] += share * stays[place]
            row.update({to: row.get(to, 0) + share * rate for to, rate in out.items()})
    return float(stays["up"] / rates["up"][goal])


def units(laws, measure):
    """Units that fail and are repaired by themselves. `down` counts those that have failed."""
    net = srn.Net()
    for k, pair in enumerate(laws):
        up, down = net.place(f"up{k}", 1), net.place(f"down{k}")
        for name, law, arcs in zip(("fail", "mend"), pair, ((up, down), (down, up)), strict=True):
            kind = "delay" if isinstance(law, str) else "rate"
            net.timed(f"{name}{k}", **{kind: law}, inputs=arcs[0], outputs=arcs[1])
    net.formula("down", " + ".join(f"down{k}" for k in range(len(laws))))
    return net.with_measures({"m": measure})


def queue(size, measure, load=0.5, **service):
    net = srn.Net()
    net.timed("arrive", load, outputs=net.place("jobs", capacity=size))
    net.timed("serve", **service or {"rate": 1}, inputs="jobs")
    return net.with_measures({"m": measure})


def overflow(size):
    return queue(size, f"steady(jobs == {size})"), 1 / (2 ** (size + 1) - 1)


def first_overflow(size):
    return queue(size, f"time_to(jobs == {size})"), 2 * (2 ** (size + 1) - size - 2)


def general_overflow(size, load, delay, times, weights):
    """M/G/1/K, by its chain at departures. The service takes `times` with these `weights`."""
    counts = np.arange(size + 1)[:, None]
    more = stats.poisson.sf(counts, load * times) @ weights  # More than so many arrivals.
    none, left = np.exp(-load * times) @ weights, [1.0]
    for n in range(size - 1):  # As many cross up from n as down.
        left.append(sum(p * more[n + 1 - max(i, 1)] for i, p in enumerate(left)) / none)
    room = size - np.maximum(np.arange(size), 1)[:, None]
    excess = load * times * stats.poisson.sf(room - 1, load * times)
    lost = left @ (excess - room * stats.poisson.sf(room, load * times)) @ weights / sum(left)
    return queue(size, f"steady(jobs == {size})", load, delay=delay), lost / (1 + lost)


def lognormal_overflow(size, load, sigma):
    scores = np.linspace(-10, 14, 4001)
    times, weights = np.exp(sigma * scores), stats.norm.pdf(scores) * (scores[1] - scores[0])
    return general_overflow(size, load, f"lognormal(0, {sigma})", times, weights)


def tandem(size):
    """The first queue is the slower, so the second fills only after the first has."""
    net = srn.Net()
    first, second = net.place("first"), net.place("second")
    net.timed("arrive", 1, outputs=first)
    net.timed("pass_on", 3, inputs=first, outputs=second)
    net.timed("leave", 6, inputs=second)
    return net.with_measures({"m": f"steady(second >= {size})"}), 6.0**-size


def worn(scale, sigma=0.5):
    """Three units with Weibull wear and lognormal repair are all down."""
    shapes, laws, exact = (2, 1.5, 3), [], 1
    for k, shape in enumerate(shapes, 1):
        laws.append((f"weibull({shape}, {k * scale})", f"lognormal({k / 2}, {sigma})"))
        repair = math.exp(k / 2 + sigma**2 / 2)
        exact *= repair / (repair + k * scale * math.gamma(1 + 1 / shape))
    return units(laws, "steady(down == 3)"), exact


def mission(count, scale):
    """Every unit wears out within ten hours."""
    net = srn.Net()
    net.timed("wear", delay=f"weibull(1.5, {scale})", inputs=net.place("up", count), servers=count)
    exact = (-math.expm1(-((10 / scale) ** 1.5))) ** count
    return net.with_measures({"m": "reached(10, up == 0)"}), exact


def paths(rare):
    """Three ways to fail that matter alike: one step, three unlikely ones, or six others."""
    step = rare ** (1 / 3)
    moves = {"up lost": rare, "up a1": step, "a1 a2": step, "a2 lost": step, "up b1": 32 * rare}
    moves |= {f"b{k} b{k + 1}": 1 for k in range(1, 5)} | {"b5 lost": 1}
    moves |= {f"{place} up": 1 for place in ("a1", "a2", "b1", "b2", "b3", "b4", "b5")}
    return machine(moves, "time_to(lost == 1)"), mean_time(moves, "lost")


def at_least(count, chances):
    """The chance that so many independent events happen."""
    exactly = np.ones(1)
    for chance in chances:
        exactly = np.convolve(exactly, [1 - chance, chance])
    return exactly[count:].sum()


def fast_and_slow(rate):
    """Three of four units are down. Their repairs take from 0.01 to 100 hours."""
    laws = [(rate * 100, 100), (rate * 10, 1), (rate, 0.1), (rate / 10, 0.01)]
    return units(laws, "steady(down >= 3)"), at_least(3, [a / (a + b) for a, b in laws])


def many_units(count, failed, rate):
    laws = [(rate * (1 + k % 5), 1 / (1 + k % 3)) for k in range(count)]
    exact = at_least(failed, [a / (a + b) for a, b in laws])
    return units(laws, f"steady(down >= {failed})"), exact


def counted(net, exact):
    """With these counters the markings cannot be explored, so the condition is the only guide."""
    for k in range(4):
        net.timed(f"log{k}", 1e-4, outputs=net.place(f"entries{k}"))
    return net, exact


def duplex(rate):
    """The mean life of two units with one repair of fixed length, by a renewal argument."""
    net = srn.Net()
    up, down = net.place("up", 2), net.place("down")
    net.timed("fail", rate * up, inputs=up, outputs=down)
    net.timed("repair", delay=8, inputs=down, outputs=up)
    exact = 1 / rate + 1 / (2 * rate * -math.expm1(-8 * rate))
    return net.with_measures({"m": "time_to(up == 0)"}), exact


#: Each model with a budget of events.
COVERAGE = {
    "queue, long run": (lambda: overflow(15), 1.2e6),
    "queue, mean time": (lambda: first_overflow(15), 1.2e6),
    "queue, fixed service": (lambda: general_overflow(8, 0.2, 1, *np.ones((2, 1))), 1e6),
    "queue, lognormal(0, 1) service": (lambda: lognormal_overflow(4, 0.001, 1), 1e6),
    "second of two queues": (lambda: tandem(6), 1.5e6),
    "three worn units": (lambda: worn(1e4), 2.5e6),
    "four units in a short mission": (lambda: mission(4, 1e3), 3e5),
    "three unlike paths": (lambda: paths(1e-12), 5e5),
    "fast and slow repairs": (lambda: fast_and_slow(1e-5), 1e6),
    "duplex with a fixed repair": (lambda: duplex(1e-7), 2e5),
    "3 of 6 units, unbounded counters": (lambda: counted(*many_units(6, 3, 1e-5)), 1e6),
}
#: Each kind at chances near 1e-6, 1e-12 and 1e-18.
WORK = {
    "queue, long run": lambda digits: overflow(round(digits / math.log10(2))),
    "queue, mean time": lambda digits: first_overflow(round(digits / math.log10(2))),
    "three worn units": lambda digits: worn(2 * 10 ** (digits / 3)),
    "four units in a short mission": lambda digits: mission(4, 10 ** (1 + digits / 6)),
    "three unlike paths": lambda digits: paths(10.0**-digits),
    "4 of 12 unlike units": lambda digits: many_units(12, 4, 10 ** (-digits / 4) / 25),
}


def coverage(seeds, only):
    print("Percent of runs covered, warned and missed in silence; median relative half-width")
    for name, (model, events) in COVERAGE.items():
        if only not in name:
            continue
        (net, exact), began, rows = model(), time.process_time(), []
        for seed in range(seeds):
            result = srn.simulate(net, precision=0.15, events=events, seed=seed)
            low, high = result.intervals["m"]
            held = low <= exact <= high
            warned = any("budget" not in note for note in result.notes)
            rows.append((held, warned, not (held or warned), (high - low) / 2 / exact))
        *shares, widths = zip(*rows, strict=True)
        print(
            f"{name:36} {exact:8.1e}",
            *(f"{100 * np.mean(share):6.1f}" for share in shares),
            f"{statistics.median(widths):6.3f} {time.process_time() - began:6.1f} s",
            flush=True,
        )


def work(seeds, only):
    print(
        "Millions of events for a precision of 5%, plain runs included; and the largest true error"
    )
    print(f"{'':32}    1e-6    1e-12    1e-18  (! did not converge)")
    for name, model in WORK.items():
        if only not in name:
            continue
        row, worst = [], 0
        for net, exact in map(model, (6, 12, 18)):
            results = [srn.simulate(net, precision=0.05, seed=seed) for seed in range(seeds)]
            events = statistics.median(result.solver["events"] for result in results)
            row.append(f"{events / 1e6:7.1f}{' ' if all(r.converged for r in results) else '!'}")
            worst = max(worst, *(abs(result["m"] / exact - 1) for result in results))
        print(f"{name:32}", *row, f"{worst:6.1%}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=["coverage", "work"])
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--only", default="", help="only the models whose name holds this text")
    options = parser.parse_args()
    table, seeds = (coverage, 200) if options.table == "coverage" else (work, 5)
    table(options.seeds or seeds, options.only)


if __name__ == "__main__":
    main()
