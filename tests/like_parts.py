"""Random nets with like and nearly like parts."""

import math
import random

import srn

RATES = (0.01, 0.3, 1, 2.5, 40)
#: Each adds one way in which copies bear on each other.
FEATURES = (
    *("crew", "load", "others", "pairs", "swaps", "reset", "barrier", "pool", "erlang"),
    *("servers", "priority", "parameters", "odd rate", "odd start", "twice", "extremes"),
)


def like_parts(seed, n, features):
    """`n` copies of a unit with three states, declared in random order."""
    draw, steps = random.Random(seed), []
    rate = lambda: draw.choice(RATES)  # noqa: E731
    net, ids = srn.Net(), range(n)

    def add(method, *args, **keys):
        steps.append(lambda: getattr(net, method)(*args, **keys))

    def over(form, op="+", but=None):
        terms = [form.format(j) for j in ids if j != but]
        return "(" + f" {op} ".join(draw.sample(terms, len(terms))) + ")"

    r = [rate() for _ in range(10)]
    add("place", "crew", draw.choice((1, 2)))
    add("place", "jobs", 2)
    add("parameter", "mu", r[1])
    for i in ids:
        a, b, c, q = (f"{place}{i}" for place in "abcq")
        odd = i == n - 1
        add("place", a, int(not (odd and "odd start" in features)))
        add("place", b, int(odd and "odd start" in features))
        add("place", c)
        lam = str(r[0] * (1.00001 if odd and "odd rate" in features else 1))
        if "parameters" in features:
            add("parameter", f"lam{i}", lam)
            lam = f"lam{i}"
        lam += f" * (1 + {over('b{}')})" * ("load" in features)
        lam += f" / (1 + {over('a{}', but=i)})" * ("others" in features)
        lam += f" * max{over('1 + b{}', ',')} * {over('(1 + c{})', '*')}" * ("extremes" in features)
        for name in ["fail"] + ["again"] * ("twice" in features):
            add("timed", f"{name}{i}", lam, inputs=a, outputs=b)
        crew = ["crew"] * ("crew" in features)
        if crew:
            add("immediate", f"start{i}", r[2], inputs=[b, *crew], outputs=c)
        else:
            add("timed", f"start{i}", r[2], inputs=b, outputs=c, priority="priority" in features)
        timing = {"delay": "erlang(2, 1 / mu)"} if "erlang" in features else {"rate": "mu"}
        add("timed", f"mend{i}", inputs=c, outputs=[a, *crew], **timing)
        if "pool" in features:
            add("place", q)
            add("timed", f"take{i}", r[3], inputs="jobs", outputs=q, guard=f"{a} > 0")
            servers = math.inf if "servers" in features else 1
            add("timed", f"serve{i}", r[4], inputs=q, outputs="jobs", servers=servers)
        for j in ids:
            if j != i and "pairs" in features:
                add("timed", f"hit{i}_{j}", r[5], inputs=[b, f"a{j}"], outputs=[b, f"b{j}"])
            if j < i and "swaps" in features:
                add("timed", f"meet{i}_{j}", r[6], inputs=[b, f"b{j}"], outputs=[a, f"a{j}"])
    if "reset" in features:
        arcs = [{f"{place}{i}": f"b{i}" for i in ids} for place in "ba"]
        add("timed", "reset", r[7], inputs=arcs[0], outputs=arcs[1])
    if "barrier" in features:
        add("timed", "barrier", r[8], inputs=[f"a{i}" for i in ids], outputs=[f"b{i}" for i in ids])
    draw.shuffle(steps)
    for step in steps:
        step()
    down = f"{over('a{}')} < {n - 1}"
    measures = [
        *(f"{op}({down})" for op in ("steady", "frequency", "time_to")),
        f"reached(2, {over('c{} == 0', 'and')} and {over('b{} > 0', 'or')})",
        f"at(0.5, a1 * b0 + 3 * c1 - {over('a{}')} * b1)",
        f"accumulated(2, {over('2 * fires(mend{})')} + fires(start1) + enabled(fail0))",
        "steady(fires(fail0) * crew + (b1 > 0 or c0 > 0) * mu)",
        "time_to(c1 > 0)",
        f"until({down}, a0 + dead())",
        "steady(fires(start0) * a1)",
    ]
    return net.with_measures({m: m for m in measures})
