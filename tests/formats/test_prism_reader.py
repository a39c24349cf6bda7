"""The PRISM language, construct by construct, against values worked out by hand."""

import json
import math

import pytest
from formats.samples import nets, solved_or_trapped
from hypothesis import assume, given, settings

import srn
from srn.translators import load, save

UNIT = """ctmc
const double lam = 1;
module unit
  up : bool init true;
  [fail] up -> lam : (up'=false);
  [mend] !up -> 3 : (up'=true);
endmodule
label "up" = up;
rewards "cost" !up : 8; [mend] true : 2; endrewards
"""


@pytest.fixture
def read(tmp_path):
    def read(model, properties="", **parameters):
        (tmp_path / "m.prism").write_text(model, encoding="utf-8")
        (tmp_path / "m.props").write_text(properties, encoding="utf-8")
        return load(tmp_path / "m.prism", parameters=parameters)

    return read


def module(body, before=""):
    return f"ctmc {before}\nmodule m\n{body}\nendmodule\n"


VALUES = {
    "7 / 2": 3.5,
    "2 - 3 - 4 + 12 / 2 / 3 * 2": -1,
    "-2 ^ 2": 4,
    "2 ^ 3 ^ 2 + 2.0 ^ -1": 512.5,
    "mod(-7, 3) + 10 * floor(-0.5) + 100 * ceil(1.5)": 192,
    "round(2.5) + 10 * round(-2.5)": -17,
    "func(max, 1, 5, 3) + min(2, .5e1) + floor(log(8, 2))": 10,
    "true | true & false": 1,
    "!1 = 2 & 1 < 2 = true": 1,
    "false => false => false": 1,
    "false <=> false | true": 0,
    "false => true <=> false": 1,
    "false ? 1 : true ? 2 : 3": 2,
    "1<-1": 0,
}


def test_precedence_and_functions(read):
    result = srn.solve(read(UNIT, ";".join(VALUES)))
    assert dict(zip(VALUES, result.values(), strict=True)) == VALUES


PROPERTIES = {
    'S=? [ "up" ]': 0.75,
    "P=? [ F<=T !up ]": 1 - math.exp(-2),
    "P=? [ F<T (!up) ]": 1 - math.exp(-2),
    "P=? [ F[0,T/2] !up ]": 1 - math.exp(-1),
    "P=? [ F=T up ]": 0.75 + math.exp(-8) / 4,
    "P=? [ G<=T up ]": math.exp(-2),
    "P=? [ !(F<=T !up) ]": math.exp(-2),
    "P=? [ up W<=T false ]": math.exp(-2),
    "P=? [ false R<=T up ]": math.exp(-2),
    "P=? [ up U>=50 !up ]": math.exp(-50),
    "P=? [ up U[1,T] !up ]": math.exp(-1) - math.exp(-2),
    "P=? [ !up U>=T-2 up ]": 1,
    "P=? [ !up U>=T up ]": 0,
    "R=? [ S ]": 3.5,
    'R{1}=? [ I=T {"init"} ]': 2 - 2 * math.exp(-8),
    'R{"cost"}=? [ C<=T ]': 7 - 3.5 * (1 - math.exp(-8)) / 4,
    "R=? [ C ]": math.inf,
    "R=? [ F !up ]": 0,
    "T=? [ F !up ]": 1,
    'P>=1 [ F "off" ] & S<0.5 [ "off" ]': 1,
    'P=? [ F "deadlock" ] + S=? [ "init" ]': 0.75,
    '1 - filter(state, "property_1", "init")': 0.25,
}


def test_properties(read):
    text = 'const double T; label "off" = !up;\n' + "\n".join(PROPERTIES)
    result = srn.solve(read(UNIT, text, T=2))
    found = dict(zip(PROPERTIES, result.values(), strict=True))
    assert found == pytest.approx(PROPERTIES, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("P=? [ X up ]", "operator X"),
        ("P=? [ F G up ]", "operator G"),
        ("P=? [ F[1,2] up ]", "[t1,t2]"),
        ("P=? [ up U>=1 up ]", ">=t"),
        ("P=? [ (F up) & (F !up) ]", "not one F, G or U"),
        ("S=? [ P>0.5 [ F<=1 up ] ]", "operator P"),
        ("filter(max, S=? [ up ], !up)", "filter"),
        ("P=? [ F<=1 up {!up}{min} ]", "filter"),
        ("E [ F up ]", "quantifier E"),
        ("multi(P=? [ F up ], P=? [ F !up ])", "multi"),
        ("R=? [ F<=1 !up ]", "R takes"),
        ("up => P>0 [ F !up ]", "outside P, S and R"),
        ("P=? [ F<=2*T up ]", "--set T=VALUE"),
    ],
)
def test_a_property_that_we_lack_leaves_the_others(read, text, named):
    net = read(UNIT, f'const double T;\n"odd": {text};\n"a": S=? [ up ];')
    assert list(net.measures) == ["a"]
    assert "'odd' (line 2) is left out" in net.notes[0]
    with pytest.raises(srn.ModelError) as error:
        srn.solve(net, only="odd")
    assert named in str(error.value)


@pytest.mark.parametrize("leak", [1, 1e-200])
def test_a_reward_is_infinite_if_its_goal_may_be_missed(read, leak):
    model = module("x : [0..2]; [] x=0 -> 1 : (x'=1) + leak : (x'=2);", "const double leak;")
    asked = 'R=? [ F x=1 ]; R=? [ F "deadlock" ]; R=? [ C ]'
    result = srn.solve(read(model + " rewards x=0 : 6; endrewards", asked, leak=leak))
    assert [*result.values()] == pytest.approx([math.inf, 6 / (1 + leak), 6 / (1 + leak)])


def test_variables_keep_their_values_below_zero(read):
    body = "x : [-2..0]; y : int; [] x<0 -> (x'=x+1); [] y>-3 -> (y'=y-1); [] y=-3 -> (y'=1);"
    result = srn.solve(read(module(body), "P=? [ F=1 x=-2 ]"))
    assert (result.states, result["property_1"]) == (15, pytest.approx(math.exp(-1)))
    assert dict(result.mean_tokens) == pytest.approx({"x": 0, "y": -1})


def test_formulas_are_written_out_before_a_renaming(read):
    model = module("x : [0..1]; [] free -> r : (x'=1);", "const r = 1; const s = 3;")
    model += "formula free = x = 0 & y = 0; module n = m [x = y, y = x, r = s] endmodule"
    assert srn.solve(read(model, "P=? [ F y=1 ]"))["property_1"] == pytest.approx(0.75)


def test_commands_become_plain_arcs(read):
    body = """x : [0..N] init N; y : int; s : [1..3];
    [a] x>0 & s=1 -> x : (x'=x-1) & (s'=3);
    [b] x!=N -> (x'=x+1) & (s'=mod(s, 3)+1);
    [c] true -> 2*y : (y'=y-1) & (x'=min(x+1, N));"""
    net = read(module(body, "const N = 4;"))
    assert [*net.places, *net.transitions] == ["x", "y", "s", "a", "b", "c"]
    a = net.transitions["a"]
    assert [str(e) for e in (a.guard, a.inputs["x"], a.outputs["s"])] == ["s == 1", "1", "2"]


def test_an_update_out_of_range_is_a_fault_only_where_it_is_reached(read):
    net = read(module("x : [0..2];\n[] x<K -> (x'=x+1);", "const K = 2;"))
    assert srn.solve(net).states == 3
    with pytest.raises(srn.ModelError, match=r"\(line 4\) takes x out of range.*\{x=2\}"):
        srn.solve(net, {"K": 3})


def test_constants_that_shaped_the_net_cannot_change_in_silence(read):
    model = module("x : [L..1] init 1; [] x>L -> (x'=x-1);", "const L = 0;")
    with pytest.raises(srn.ModelError, match="read again"):
        srn.solve(read(model), {"L": -1})
    assert srn.solve(read(model, L=-1)).states == 3


def test_many_modules_in_step_make_few_transitions(read):
    model = module("x0 : [0..2]; [tick] x0<2 -> (x0'=x0+1); [tick] x0=2 -> 2 : (x0'=0);")
    model += "".join(f" module m{k} = m [x0 = x{k}] endmodule" for k in range(1, 30))
    net = read(model, "S=? [ x7=2 ]")
    assert list(net.transitions) == ["tick"]
    assert srn.solve(net)["property_1"] == pytest.approx(1 / (2**31 + 1), rel=1e-9, abs=0)


def test_too_many_ways_to_fire_together_are_refused(read):
    model = module("x0 : bool; [tick] true -> 1 : (x0'=true) + 1 : (x0'=false);")
    model += "".join(f" module m{k} = m [x0 = x{k}] endmodule" for k in range(1, 30))
    with pytest.raises(srn.LimitError, match="'tick' can fire together"):
        read(model)


@pytest.mark.parametrize(
    ("system", "on_a", "unlabelled"),
    [
        ("p || q || r", 30, 0),
        ("p ||| q ||| r", 10, 0),
        ("(p ||| q) || r", 25, 0),
        ("p ||| q || r", 17, 0),
        ("(p |[a]| q) ||| r", 11, 0),
        ("p / {a} || q || r", 15, 2),
        ("p {a <- b} || q {a <- b} || r", 5, 0),
        ("(p {a <- b} |[a]| q) ||| r", 5, 0),
        ('"two" p || q endsystem system "two" ||| r', 11, 0),
    ],
)
def test_systems(read, system, on_a, unlabelled):
    rates = {"p": 2, "q": 3, "r": 5}
    model = "".join(
        f"module {m} {m}x : bool; [a] true -> {r} : true; endmodule " for m, r in rates.items()
    )
    model += "rewards [a] true : 1; endrewards rewards [] true : 1; endrewards"
    net = read(f"ctmc {model} system {system} endsystem", "R{1}=? [ S ]; R{2}=? [ S ]")
    assert [*srn.solve(net).values()] == [on_a, unlabelled]


def test_an_init_block_with_one_state(read):
    model = (
        module("x : [-3..3]; b : bool; y : int;") + " init x * x = 4 & x < y & b & y = 1 endinit"
    )
    assert dict(srn.solve(read(model)).mean_tokens) == {"x": -2, "b": 1, "y": 1}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (UNIT.replace("ctmc", "probabilistic"), "m.prism:1: this model's type is dtmc"),
        (UNIT.replace("ctmc", ""), "no type.*mdp"),
        (UNIT.replace(" = 1;", "; const n; const m = n;"), "add --set lam=VALUE$"),
        (UNIT.replace("3 :", "3"), r":6: expected ':' after '3', but found '\('"),
        (UNIT.replace("-> lam", "-> lamb"), ":5: unknown name 'lamb'; did you mean 'lam'"),
        (UNIT.replace("] up", "] lam"), ":5: a guard must be a bool, not a double"),
        (UNIT.replace("[mend] true", "[mnd] true"), ":9: no module has the action 'mnd'"),
        (UNIT + "const int k = 4 / 2;", ":10: 'k' must be an int, not a double.*floor"),
        (UNIT + "formula f = g; formula g = f;", ":10: this is defined in terms of itself"),
        (UNIT + "module two = unit [a = b] endmodule", "'up' of 'unit' needs a new name"),
        (UNIT + "module two [] up -> (up'=false); endmodule", "belongs to another module"),
        (UNIT + "formula f = up; module two = unit [up = b, f = g] endmodule", "formula 'f'"),
        (UNIT + "module two = unit [up = b, min = max] endmodule", "function 'min'"),
        (UNIT + "global lam : bool;", "'lam' is declared twice"),
        (UNIT + "system unit || unit endsystem", "only once"),
        (UNIT + "module two endmodule system unit endsystem", "leaves out two"),
        (UNIT + "init up endinit", ":4: a variable cannot have an init"),
        (UNIT + f"formula f = {'(' * 500}1{')' * 500};", "nest"),
        (module("x : [1..2] init 3;"), r"starts at 3, outside its range \[1..2\]"),
        (module("x : [0..2]; y : bool;") + " init x=1 endinit", r"several initial states \(y may"),
        (module("x : [0..2];") + " init x=3 endinit", "no state"),
        (module("x : clock;"), "found 'clock'"),
    ],
)
def test_faults(read, model, message):
    with pytest.raises(srn.ModelError, match=message):
        read(model)


def test_faults_in_settings_and_properties(read):
    with pytest.raises(srn.ModelError, match=r"whole number, not 2\.5"):
        read(UNIT + "const n;", n=2.5)
    with pytest.raises(srn.ModelError, match=r"m\.props:2: unknown label"):
        read(UNIT, '\nS=? [ "upp" ]')


@settings(max_examples=25)
@given(net=nets("full"))
def test_our_own_output_reads_back(tmp_path, net):
    assume((ours := solved_or_trapped(net)) is not None)
    save(net, tmp_path / "own.prism")
    again = srn.solve(load(tmp_path / "own.prism"))
    assert again.states == ours.states
    assert dict(again) == pytest.approx(dict(ours), rel=1e-8, abs=1e-14)


def test_a_model_that_was_read_is_written_again(read, tmp_path):
    body = "x : [-1..2]; [a] x<2 -> (x'=x+K); [] x>-1 -> 2 : (x'=x-1);"
    model = module(body, "const K = 1;") + "rewards [a] x=0 : 1; endrewards"
    net = read(model, "R=? [ F x=2 ]; P=? [ x<1 U<=1 x=1 ]")
    result = srn.solve(net)
    assert (result["property_1"], result.notes) == (pytest.approx(3), ())
    for name in ("again.sm", "again.toml"):
        save(net, tmp_path / name)
        assert dict(srn.solve(load(tmp_path / name))) == pytest.approx(dict(result))


def test_a_reward_until_a_goal_that_may_be_missed_reads_back(tmp_path):
    net = srn.Net()
    busy, won, lost = net.place("busy", 1), net.place("won"), net.place("lost")
    net.timed("win", 1, inputs=busy, outputs=won)
    net.timed("lose", 3, inputs=busy, outputs={lost: 2})
    net.timed("fret", 1, inputs={lost: 2}, outputs=lost)
    net.timed("rally", 1, outputs=lost, guard=lost == 1)
    save(
        net.with_measures({"a": "until(won, busy)", "b": "until(won, lost == 1)"}),
        tmp_path / "m.sm",
    )
    assert dict(srn.solve(load(tmp_path / "m.sm"))) == {"a": pytest.approx(0.25), "b": math.inf}


def test_a_random_start_reads_back(tmp_path):
    net = srn.Net()
    coin, heads = net.place("coin", 1), net.place("heads")
    net.immediate("win", 1, inputs=coin, outputs=heads)
    net.immediate("lose", 3, inputs=coin)
    save(net.with_measures({"won: ever": "steady(heads)"}), tmp_path / "coin.prism")
    assert dict(srn.solve(load(tmp_path / "coin.prism"))) == {"won: ever": 0.25}


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "check",
        "graph",
        "draw",
        "sensitivity",
        "simulate",
        "convert --to net",
        "sweep --vary lam=1,2",
    ],
)
def test_every_command_takes_properties(cli, tmp_path, command):
    (model := tmp_path / "unit.sm").write_text(UNIT)
    (asked := tmp_path / "asked.txt").write_text('const T; "avail": P=? [ F=T "up" ]')
    run = cli(*command.split(), model, "--properties", asked, "--set", "T=2")
    assert run.status == 0, run.err
    assert ("avail" in run.out) == (command not in ("check", "graph", "draw"))


def test_a_sweep_over_open_constants(cli, tmp_path):
    (model := tmp_path / "m.sm").write_text(module("x : [0..N]; [] x<N -> (x'=x+1);", "const N;"))
    model.with_suffix(".csl").write_text('const double T; "full": P=? [ F<=T x=N ]')
    run = cli("sweep", model, "--vary", "N=1,2", "--vary", "T=1,2", "--json")
    found = [point["measures"]["full"] for point in json.loads(run.out)["points"]]
    missed = [math.exp(-1), math.exp(-2), 2 * math.exp(-1), 3 * math.exp(-2)]
    assert found == pytest.approx([1 - p for p in missed])
