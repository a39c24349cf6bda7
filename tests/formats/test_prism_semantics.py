"""Random PRISM programs, against a plain interpreter of the language and against Storm."""

import math
import random
from collections import Counter
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.translators import load
from srn.translators.prism import composition

CONSTANTS = {"N": 2, "K": 1}
RANGES = [("0", "1"), ("0", "N"), ("1", "3"), ("-1", "K"), ("-N", "-1"), ("K", "N+1"), None]


class Writer:
    """Each expression is a pair: its text in PRISM, and in Python."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.ranges = {f"v{m}{k}": rng.choice(RANGES) for m in range(3) for k in range(1 + m % 2)}
        self.commands = [
            (m, rng.choice(["", "", "a", "a", "b"]), *self.command(m))
            for m in range(3)
            for _ in range(rng.randint(2, 4))
        ]
        for name, ends in self.ranges.items():  # So that most commands meet every state.
            guard = (f"!{name}", f"not {name}") if ends is None else (f"{name}<{ends[1]}",) * 2
            new = ("true", "1") if ends is None else (f"{name}+1",) * 2
            if rng.random() < 0.9:
                self.commands.append((int(name[1]), "", guard, [(("1", "1"), {name: new})]))

    def either(self, forms, *parts):
        prism, python = self.rng.choice(forms)
        return prism.format(*(p[0] for p in parts)), python.format(*(p[1] for p in parts))

    def number(self, depth=1):
        if depth == 0 or self.rng.random() < 0.6:
            name = self.rng.choice([*self.ranges, *self.ranges, *CONSTANTS, "0", "1", "2"])
            is_bool = self.ranges.get(name, ()) is None
            return (f"({name} ? 1 : 0)" if is_bool else name), name
        same = ["({}+{})", "({}-{})", "min({},{})", "max({},{})", "(2*{})", "(-{})"]
        forms = [(f, f) for f in same] + [("({2} ? {0} : {1})", "({0} if {2} else {1})")]
        forms += [("mod({}+12,N)", "(({}+12)%N)"), ("floor({}/2.0)", "({}//2)")]
        return self.either(forms, self.number(depth - 1), self.number(depth - 1), self.test(0))

    def test(self, depth=1):
        if depth and self.rng.random() < 0.4:
            forms = [("({} & {})", "({} and {})"), ("({} | {})", "({} or {})")]
            forms += [("(!{})", "(not {})"), ("({} => {})", "(not {} or {})")]
            return self.either(forms, self.test(depth - 1), self.test(depth - 1))
        forms = [(f"({{}}{s}{{}})",) * 2 for s in ("<", "<=", ">", ">=", "!=")]
        return self.either([*forms, ("({}={})", "({}=={})")], self.number(depth), self.number(0))

    def command(self, module):
        rng, guards, updates = self.rng, [self.test()], []
        for _ in range(rng.choice([1, 1, 2])):
            values = {}
            for name in (n for n in self.ranges if n[1] == str(module) and rng.random() < 0.8):
                if self.ranges[name] is None:
                    values[name] = self.test()
                    continue
                low, high = self.ranges[name]
                new = rng.choice([(f"{name}+1",) * 2, (f"{name}-1",) * 2, self.number(2)])
                if (luck := rng.random()) < 0.45:
                    new = tuple(f"max({low},min({high},{text}))" for text in new)
                elif luck < 0.95:
                    guards += [(f"({new[0]}>={low})", f"({new[1]}>={low})")]
                    guards += [(f"({new[0]}<{high}+1)", f"({new[1]}<{high}+1)")]
                values[name] = new
            rate = rng.choice([("2", "2"), ("1/4.0", "1/4"), self.squared(self.number(0))])
            updates.append((rate, values))
        return (" & ".join(g[0] for g in guards), " and ".join(g[1] for g in guards)), updates

    def squared(self, number):
        return tuple(f"{text}*{text}" for text in number)

    def text(self):
        lines = ["ctmc", *(f"const int {name} = {value};" for name, value in CONSTANTS.items())]
        for m in range(3):
            lines.append(f"module m{m}")
            for name, ends in self.ranges.items():
                kind = "bool" if ends is None else "[{}..{}]".format(*ends)
                lines += [f"{name} : {kind};"] * (name[1] == str(m))
            for _, action, guard, updates in (c for c in self.commands if c[0] == m):
                sets = (" & ".join(f"({n}'={v[0]})" for n, v in new.items()) for _, new in updates)
                parts = (f"{r[0]} : {s or 'true'}" for (r, _), s in zip(updates, sets, strict=True))
                lines.append(f"[{action}] {guard[0]} -> {' + '.join(parts)};")
            lines.append("endmodule")
        return "\n".join(lines)

    def moves(self, state):
        names = CONSTANTS | dict(zip(self.ranges, state, strict=True))
        offers = {}
        for module, action, guard, updates in self.commands:
            mine = offers.setdefault(action or module, {}).setdefault(module, [])
            mine += updates if eval(guard[1], dict(names)) else []
        for action, parties in offers.items():
            for chosen in product(*parties.values()):
                if rate := math.prod(eval(rate[1], dict(names)) for rate, _ in chosen):
                    new = {n: int(eval(v[1], dict(names))) for _, u in chosen for n, v in u.items()}
                    yield action, rate, tuple(new.get(name, names[name]) for name in self.ranges)

    def rates(self):
        """The rates between states, and that of `a` in each. None if a range is left."""
        ends = [[eval(e, dict(CONSTANTS)) for e in r or "01"] for r in self.ranges.values()]
        states, rates, of_a = [tuple(low for low, _ in ends)], Counter(), Counter()
        for state in states:
            for action, rate, after in self.moves(state):
                if not all(low <= v <= high for v, (low, high) in zip(after, ends, strict=True)):
                    return None
                states += [after] * (after not in states)
                rates[state, after] += rate * (after != state)
                of_a[state] += rate * (action == "a")
        return states, +rates, of_a


def check(seed, path):
    program = Writer(seed)
    path.write_text(program.text())
    net = load(path)
    if (exact := program.rates()) is None:
        with pytest.raises(srn.ModelError, match="out of range"):
            srn.explore(net)
        return
    graph = srn.explore(net)
    states = [*zip(*(graph.evaluate(name) for name in program.ranges), strict=True)]
    matrix = graph.chain().generator.tocoo()
    entries = zip(matrix.row, matrix.col, matrix.data, strict=True)
    assert sorted(states) == sorted(exact[0])
    assert {(states[i], states[j]): r for i, j, r in entries if i != j} == exact[1]
    if "a" in net.firing_groups:
        assert [*graph.evaluate("fires(a)")] == [exact[2][state] for state in states]


@pytest.mark.parametrize("most_apart", [0, composition.MOST_APART])
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_every_rate_and_every_range_fault(tmp_path, monkeypatch, most_apart, seed):
    monkeypatch.setattr(composition, "MOST_APART", most_apart)
    check(seed, tmp_path / "random.prism")


PLANT = """
ctmc
const int N = 2; const double lam = 1 / 8.0; const bool shared = true;
global stock : [0..N] init N;
formula working = (a1 = 2 ? 1 : 0) + (a2 = 2 ? 1 : 0);
formula broken = a1 = 0;
module one
  a1 : [0..2] init 2;
  [] a1 = 2 -> lam * pow(2, 2 - working) : (a1' = 0) + lam / 2 : (a1' = 1);
  [] broken & stock > 0 -> 3 : (a1' = 2) & (stock' = stock - 1);
  [fix1] a1 < 2 -> 1 + a1 : (a1' = a1 + 1);
endmodule
module two = one [a1 = a2, fix1 = fix2] endmodule
module crew
  mood : [-2..1] init 0; rested : bool init true;
  [fix1] rested | !shared -> 0.5 : (rested' = false) & (mood' = max(mood - 1, -2)) + 0.25 : true;
  [fix2] rested | !shared -> 0.75 : (rested' = mood > 0);
  [] !rested -> 2 : (rested' = true) & (mood' = min(mood + 1, 1));
  [] stock < N -> 0.1 * ceil(N / 3.0) : (stock' = N);
endmodule
label "down" = working = 0;
rewards "cost" broken : 4 + mood; [fix1] true : 10; [fix2] mood < 0 : 7;
  [] stock = 0 : 1;
endrewards
rewards "stock" true : stock; endrewards
"""
QUERIES = [
    'S=? [ "down" ]',
    'P=? [ F<=3 "down" ]',
    'P=? [ F[2,2] "down" ]',
    'P=? [ stock > 0 U "down" ]',
    'P=? [ stock > 0 U<=9 "down" ]',
    "P=? [ stock > 0 U>=9 stock = 0 ]",
    "P=? [ stock > 0 & mood > -2 U[2,9] stock = 0 ]",
    'R{"cost"}=? [ S ]',
    'R{"cost"}=? [ C<=5 ]',
    'R{"cost"}=? [ F "down" ]',
    'R{"stock"}=? [ I=5 ]',
]


def test_storm_agrees(tmp_path):
    stormpy = pytest.importorskip("stormpy", minversion="2.0")
    (path := tmp_path / "plant.prism").write_text(PLANT)
    path.with_suffix(".props").write_text("\n".join(QUERIES))
    ours = srn.solve(load(path))
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    formulas = stormpy.parse_properties(";".join(QUERIES), program)
    model = stormpy.build_model(program, formulas)
    assert ours.states == model.nr_states
    for query, formula, value in zip(QUERIES, formulas, ours.values(), strict=True):
        result = stormpy.model_checking(model, formula, environment=stormpy.Environment())
        assert value == pytest.approx(result.get_value(model.initial_states[0]), rel=1e-4), query
