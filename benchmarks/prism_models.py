"""The benchmark models as a PRISM user would write them: few variables, and no flattening.

Each function gives the model and the property.
"""

import tomllib
from pathlib import Path

MODELS = Path(__file__).parent / "models"


def _module(name, variables, commands):
    return "\n".join([f"module {name}", *variables, *commands, "endmodule"])


def _ctmc(*parts):
    return "\n".join(["ctmc", *parts]) + "\n"


def kanban(cards):
    rates = {1: (0.36, 0.84), 2: (0.42, 0.98), 3: (0.39, 0.91), 4: (0.33, 0.77)}
    ways = {
        1: ("enter", 1, "fork", 0.4),
        2: ("fork", 1, "join", 0.5),
        3: ("fork", 1, "join", 1),
        4: ("join", 1, "leave", 0.9),
    }
    cells = []
    for k, (reject, accept) in rates.items():
        arrive, arrive_rate, depart, depart_rate = ways[k]
        w, r, d = f"work{k}", f"rework{k}", f"done{k}"
        commands = [
            f"[{arrive}] {w}+{r}+{d}<{cards} -> {arrive_rate} : ({w}'={w}+1);",
            f"[] {w}>0 -> {reject} : ({w}'={w}-1)&({r}'={r}+1);",
            f"[] {w}>0 -> {accept} : ({w}'={w}-1)&({d}'={d}+1);",
            f"[] {r}>0 -> 0.3 : ({r}'={r}-1)&({w}'={w}+1);",
            f"[{depart}] {d}>0 -> {depart_rate} : ({d}'={d}-1);",
        ]
        cells.append(_module(f"cell{k}", [f"{v} : [0..{cards}];" for v in (w, r, d)], commands))
    return _ctmc(*cells), f"S=? [work1+rework1+done1<{cards}]"


def cluster(n, measure):
    parts = {
        "left": (n, 500, 2),
        "right": (n, 500, 2),
        "switch1": (1, 4000, 0.25),
        "switch2": (1, 4000, 0.25),
        "backbone": (1, 5000, 0.125),
    }
    variables = ["job : [0..5];"]
    commands = []
    for job, (up, (count, life, repair)) in enumerate(parts.items(), 1):
        variables.append(f"{up} : [0..{count}] init {count};")
        commands += [
            f"[] {up}>0 -> {up}/{life} : ({up}'={up}-1);",
            f"[] job=0 & {up}<{count} -> 10 : (job'={job});",
            f"[] job={job} -> {repair} : (job'=0)&({up}'={up}+1);",
        ]
    model = _ctmc(
        "formula joined = switch1*switch2*backbone;",
        "formula connected = max(left*switch1, right*switch2, (left+right)*joined);",
        _module("cluster", variables, commands),
        f'rewards "below" connected<{3 * n // 4} : 1; endrewards',
    )
    steady = measure == "below_premium"
    return model, f"S=? [connected<{n}]" if steady else 'R{"below"}=? [C<=100]'


def fms(n):
    """PRISM has no immediate transitions, so loading, sorting and pairing are folded in."""

    def step(guard, rate, **changes):
        updates = "&".join(f"({name}'={name}+({by}))" for name, by in changes.items())
        return f"[] {guard} -> {rate} : {updates};"

    kinds = ("1", "2", "3", "12")
    variables = [f"raw{k} : [0..{n}] init {n * (k != '12')};" for k in kinds]
    variables += [f"{v}{k} : [0..{n}];" for v in ("at", "ready") for k in kinds]
    variables += [f"spare{k} : [0..{n}];" for k in "12"]
    commands = [step(f"raw{k}>0", f"raw{k}*share", **{f"raw{k}": -1, f"at{k}": 1}) for k in kinds]
    for k, other, rate, sold in (("1", "2", "min(at1,3)/4", 0.8), ("2", "1", "1/6", 0.6)):
        at, kept = {f"at{k}": -1}, f"{1 - sold:.1f}*{rate}"
        commands += [
            step(f"at{k}>0", f"{sold}*{rate}", **at, **{f"ready{k}": 1}),
            step(f"at{k}>0 & spare{other}=0", kept, **at, **{f"spare{k}": 1}),
            step(f"at{k}>0 & spare{other}>0", kept, **at, raw12=1, **{f"spare{other}": -1}),
        ]
    commands += [
        step("at3>0 & at2=0", 0.5, at3=-1, ready3=1),
        step("at12>0", "min(at12,2)", at12=-1, ready12=1),
        step("ready12>0", "1/60", ready12="-ready12", raw1="ready12", raw2="ready12"),
    ]
    for k in "123":
        commands.append(
            step(f"ready{k}>0", "1/60", **{f"ready{k}": f"-ready{k}", f"raw{k}": f"ready{k}"})
        )
    model = _ctmc(
        f"formula share = min(1, {3 * n // 2}/max(1, raw1+raw2+raw3+raw12));",
        _module("plant", variables, commands),
        'rewards "value" true : share*(400*raw1+600*raw2+100*raw3+1100*raw12); endrewards',
    )
    return model, 'R{"value"}=? [S]'


def tandem(c):
    first = [
        f"[] first<{c} -> {4 * c} : (first'=first+1);",
        "[] first>0 & !late -> 0.2 : (late'=true);",
        "[pass] first>0 -> (late ? 2 : 1.8) : (first'=first-1)&(late'=false);",
    ]
    second = [
        f"[pass] second<{c} -> 1 : (second'=second+1);",
        "[] second>0 -> 4 : (second'=second-1);",
    ]
    model = _ctmc(
        _module("one", [f"first : [0..{c}];", "late : bool;"], first),
        _module("two", [f"second : [0..{c}];"], second),
        'rewards "customers" true : first+second; endrewards',
    )
    return model, 'R{"customers"}=? [S]'


def _subsystems(file):
    return tomllib.loads((MODELS / file).read_text())["subsystems"]


def series():
    modules, up = [], []
    for i, part in enumerate(_subsystems("series_10.toml")):
        n, k, good = part["n"], part["k"], f"good{i}"
        rate = f"{k}*{part['failure_rate']}+({good}-{k})*{part['standby_failure_rate']}"
        commands = [
            f"[] up -> {rate} : ({good}'={good}-1);",
            f"[] {good}<{k} -> {part['repair_rate']} : ({good}'={n});",
        ]
        modules.append(_module(f"subsystem{i}", [f"{good} : [{k - 1}..{n}] init {n};"], commands))
        up.append(f"{good}>={k}")
    return _ctmc(f"formula up = {' & '.join(up)};", *modules), "S=? [up]"


def pressure(lines):
    modules, before, down = [], [], []
    for line in range(lines):
        variables, commands, names = [], [], []
        for part in _subsystems("pressure_plain.toml"):
            ok = f"{part['name']}{line}"
            variables.append(f"{ok} : bool init true;")
            commands += [
                f"[] {ok} -> {part['failure_rate']} : ({ok}'=false);",
                f"[] {' & '.join(['!' + ok, *before])} -> {part['repair_rate']} : ({ok}'=true);",
            ]
            before.append(ok)
            names.append(ok)
        modules.append(_module(f"line{line}", variables, commands))
        down.append(f"!({' & '.join(names)})")
    return _ctmc(*modules), f"S=? [{' & '.join(down)}]"


def hosts(n, crews):
    """Each host is up (0), waiting (1), being fixed (2) or booting (3)."""
    ids = range(n)
    formulas = [
        f"formula {name} = {' + '.join(f'(s{i}={state} ? 1 : 0)' for i in ids)};"
        for state, name in enumerate(("up", "waiting", "fixing"))
    ]
    commands = []
    for i in ids:
        commands += [
            f"[] s{i}=0 -> 1/2000 : (s{i}'=fixing<{crews} ? 2 : 1);",
            f"[] s{i}=0 -> 1/300 : (s{i}'=3);",
            f"[] s{i}=2 & waiting=0 -> 1/8 : (s{i}'=3);",
            *(f"[] s{i}=2 & s{j}=1 -> 1/8/waiting : (s{i}'=3)&(s{j}'=2);" for j in ids if j != i),
            f"[] s{i}=3 -> 6 : (s{i}'=0);",
        ]
    farm = _module("farm", [f"s{i} : [0..3];" for i in ids], commands)
    return _ctmc(*formulas, farm), f"S=? [up<{n - 3}]"
