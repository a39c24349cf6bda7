"""PEPA files as people write and save them, and the faults that they may have."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.translators import load
from srn.translators.pepa.reader import net_from_text

CLEAN = """// A unit and its repairer
fail_rate = 1e-1;
mend_rate = 4 * fail_rate;
Up = (fail, fail_rate).Down;
Down = (mend, infty).Up;
Crew = (mend, mend_rate).Crew;
Up <mend> Crew
"""


def availability(path):
    return srn.solve(load(path)).mean_tokens["Up"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("infty", "T"),
        ("infty", "top"),
        ("infty", "_"),
        ("infty", "⊤"),
        ("infty", "2*T"),
        ("fail_rate =", "%fail_rate ="),
        ("fail_rate =", "% fail_rate :="),
        ("fail_rate =", "%fail_rate = 9;\nfail_rate ="),
        ("// A unit", "% n = units; a unit"),
        ("// A unit", "%Up = (fail, 1).Up;"),
        ("// A unit", "% x = y;\n% i = i + 1;\n//"),
        ("// A unit", "/* two\nlines */ //"),
        ("Up =", "#Up ="),
        ("Down", "Up''"),
        ("Down", "Up’"),
        ("Down", "T14"),
        ("Down", "T"),
        ("Down", '"out of order"'),
        ("Down", "“Défaillant”"),
        ("Down", "down"),
        ("fail_rate", "λ"),
        ("fail_rate", "lambda"),
        ("fail_rate", "Lambda"),
        ("1e-1", "1e−1"),
        ("1e-1", "0.3 – .2"),
        ("4 *", "2^2 ×"),
        ("4 *", "min(4, 5.) *"),
        ("Down = (mend, infty)", "any = infty; Down = (mend, any)"),
        (" ", "\u00a0"),
        ("> Crew\n", "> Crew; // the end"),
        ("Up <mend> Crew", "Plant = Up <*> Crew; Same = Plant; Same"),
    ],
)
def test_other_spellings_mean_the_same(tmp_path, old, new):
    path = tmp_path / "unit.pepa"
    path.write_text(CLEAN.replace(old, new), encoding="utf-8")
    assert availability(path) == pytest.approx(0.8, rel=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "UNIT.PEPA"
    path.write_text(CLEAN.replace("mend_rate", "µ"), encoding=encoding, newline="\r\n")
    assert availability(path) == pytest.approx(0.8, rel=1e-12)
    assert srn.solve(load(path, parameters={"μ": 0.9})).mean_tokens["Up"] == pytest.approx(0.9)


def test_the_command_line_sets_rates_and_reports_by_state_and_action(cli, tmp_path):
    (path := tmp_path / "unit.pepa").write_text(CLEAN)
    result = json.loads(cli("solve", path, "--set", "mend_rate=0.1", "--json").out)
    assert result["mean_tokens"] == pytest.approx({"Up": 0.5, "Down": 0.5, "Crew": 1})
    assert result["throughput"] == pytest.approx({"fail": 0.05, "mend": 0.05})


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        (").Down;", ").Dwon;", 4, "unknown process 'Dwon'; did you mean 'Down'"),
        ("l, fail_rate", "l, fial_rate", 4, "unknown rate 'fial_rate'; did you mean 'fail_rate'"),
        ("infty", "inf", 5, "did you mean 'infty'"),
        ("1e-1;", "1e-1", 2, "end each definition with ;"),
        (").Down;", ").Down", 4, "end each definition with ;"),
        ("1e-1", "0,1", 2, "decimals with a point"),
        ("1e-1", "-1", 4, "the rate of 'fail' is -1"),
        ("1e-1", "1 / 0", 4, "the rate of 'fail' is inf"),
        ("1e-1", "9^9^9", 2, "too large"),
        ("1e-1", "1e999", 2, "must lie between"),
        ("1e-1", "mend_rate", 2, "in terms of itself"),
        ("infty", "1 + infty", 5, "can only be weighted"),
        ("Crew =", "Down =", 6, "'Down' is already defined on line 5"),
        ("Crew =", "Crew = Crew +", 6, "'Crew' is defined through itself"),
        (").Crew", ").(Crew || Crew)", 6, "cannot follow a prefix"),
        ("(mend, mend_rate).", "mend.", 6, "an activity needs its rate"),
        ("<mend>", "||", 5, "'mend' stays passive"),
        ("Up <mend>", "Up / {mend} <mend>", 5, "'mend' stays passive"),
        ("Up <mend>", "(Up || Crew) <mend>", 7, "'mend' both actively and passively"),
        ("<mend>", "<tau>", 7, "nothing can cooperate"),
        ("<mend>", "|", 7, "write || or <>"),
        ("Up <mend>", "Up[1.5] <mend>", 7, "whole number"),
        ("Up <mend>", "Up[1e30] <mend>", 7, "whole number"),
        ("Up <mend> Crew", "", 6, "must end with a system equation"),
        ("// A", "/* A", 1, "never closed"),
        ("fail_rate =", "T = 2; fail_rate =", 2, "is the passive rate"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, line, words):
    with pytest.raises(srn.ModelError) as caught:
        net_from_text(CLEAN.replace(old, new))
    assert words in str(caught.value)
    assert caught.value.faults[0].line == line


def test_all_unknown_names_are_reported_at_once():
    with pytest.raises(srn.ModelError) as caught:
        net_from_text("P = (a, r).Q;\nR = (b, s).R;\nP <a> R <b> S")
    assert [fault.line for fault in caught.value.faults] == [1, 1, 2, 3]


def test_doubtful_lines_get_a_note():
    text = "%r = 2;\nr = 1; P = (work, r).P;\nP <wrok> P"
    commented, misspelt = net_from_text(text).notes
    assert "line 1 was read as a comment" in commented
    assert "did you mean 'work'" in misspelt


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "P" + ")" * 5000,
        "P" + "/{a}" * 5000,
        "Q = (a, " + "(" * 5000 + "1" + ")" * 5000 + ").Q; Q",
        "".join(f"A{i} = A{i + 1};" for i in range(5000)) + "A5000 = P; A0",
        "".join(f"A{i} = A{i + 1} + P;" for i in range(5000)) + "A5000 = P; A0",
        "".join(f"A{i} = A{i + 1} || A{i + 1};" for i in range(60)) + "A60 = P; A0",
        "(P || P)[1000000000]",
        "Q = (a, 1).Q + (a, 1).P; Q" + " <a> Q" * 60,
    ],
    ids=range(8),
)
def test_past_a_limit_the_refusal_is_located(text):
    with pytest.raises(srn.LimitError) as caught:
        net_from_text("P = (a, 1).P;" + text)
    assert caught.value.faults[0].line == 1


def test_long_chains_choices_and_rows_are_not_deep():
    assert srn.solve(net_from_text("P = " + "(a, 1)." * 2000 + "P; P")).states == 2000
    wide = "P = " + " + ".join(["(a, 1).P"] * 2000) + "; P"
    assert srn.solve(net_from_text(wide)).throughput["a"] == pytest.approx(2000)
    assert len(net_from_text("P = (a, 1).P; P" + " || P" * 2000).transitions) == 2001


RICH = """%r = 2; /* rates */ n = 1 + 1;
#P = (a, r / 2).(b, 3 * T).P + Q; Q = (c, 1.5).P;
R = (a, infty).R + (b, r).R; Pair = (P[n] <a, b> R) / {c};
Pair <> Q <*> Q[2][c]
"""
edits = st.tuples(
    st.integers(0, len(RICH)),
    st.integers(0, 6),
    st.sampled_from(["", "infty", "P", "Pair", "tau", "1e400", "-", *"()[]<>{}.,;=+*/%#'\"\n0|_é"]),
)


@settings(max_examples=400)
@given(st.lists(edits, min_size=1, max_size=3))
def test_a_mutated_file_gives_a_net_or_a_located_error(changes):
    text = RICH
    for start, length, insert in changes:
        text = text[:start] + insert + text[start + length :]
    try:
        net = net_from_text(text)
    except srn.ModelError as error:
        assert all(1 <= fault.line <= text.count("\n") + 1 for fault in error.faults)
    else:
        net.validate()


@pytest.mark.parametrize("command", [["solve"], ["simulate", "--precision", "0.2"]])
def test_tables_speak_of_states_and_actions(cli, tmp_path, command):
    path = tmp_path / "lamp.pepa"
    path.write_text("On = (blow, 1).Off; Off = (mend, 3).On; On")
    tables = cli(*command, path).out.split("\n\n")[:2]
    names = [[line.split()[0] for line in table.splitlines()] for table in tables]
    assert names == [["state", "On", "Off"], ["action", "blow", "mend"]]


@pytest.mark.parametrize(
    "text",
    [
        "Alive = (wear, 1).Gone; Gone = 0; Alive[3]",
        "Gone = (0); Alive = (wear, 1).Gone + 0; Alive[3] || Gone",
        "Idle = 0; Alive = (wear, 1).0 + (rest, Idle).Alive; Alive[3]",
    ],
)
def test_a_finished_process_may_be_written_0(text):
    result = srn.solve(net_from_text(text), measures={"t": "time_to(Alive == 0)"})
    assert result["t"] == pytest.approx(1 / 3 + 1 / 2 + 1)
