"""Storm's answers for a net in plain data, by way of PRISM text that srn has no part in.

In the text a vanishing marking takes time, with its weights for rates. Counting only the time in
tangible markings then gives the net's own process, so nothing need be eliminated.
"""

import tempfile
from pathlib import Path

import stormpy
from peers.plain_solver import rank
from peers.wide_nets import LOADS, SIDES


def _after(transition, place):
    taken, given = (transition.get(arcs, {}).get(place, 0) for arcs in ("inputs", "outputs"))
    return f"{place} - ({taken}) + ({given})"


def _enabled(transition, places):
    terms = [f"{place} >= {n}" for place, n in transition.get("inputs", {}).items()]
    terms += [f"{place} < {n}" for place, n in transition.get("inhibitors", {}).items()]
    for place in transition.get("outputs", {}):
        if "capacity" in places[place]:
            terms.append(f"{_after(transition, place)} <= {places[place]['capacity']}")
    return " & ".join([*terms, transition.get("guard", "true"), f"{_rate(transition)} > 0"])


def _rate(transition):
    rate = f"({transition.get('rate', transition.get('weight'))})"
    if "servers" not in transition:
        return rate
    ((place, n),) = transition["inputs"].items()
    degree, servers = f"floor({place} / {n})", transition["servers"]
    return f"{rate} * {degree}" if servers == "inf" else f"{rate} * min({degree}, {servers})"


def _program(places, transitions, reward, conditions):
    """Each condition is a label, with the rewards "clock_NAME" and "gain_NAME" where it holds."""
    lines = ["ctmc"]
    ranks = sorted({rank(t) for t in transitions.values()})
    for level, each in enumerate(ranks):
        enabled = (f"({_enabled(t, places)})" for t in transitions.values() if rank(t) == each)
        lines.append(f"formula rank{level} = {' | '.join(enabled)};")
    timed = " & ".join(f"!rank{level}" for level, (immediate, _) in enumerate(ranks) if immediate)
    lines += [f"formula tangible = {timed};", "module net"]
    lines += [f"{p} : [0..{max(LOADS)}] init {entry['tokens']};" for p, entry in places.items()]
    for t in transitions.values():
        unopposed = (f"!rank{level}" for level, each in enumerate(ranks) if each > rank(t))
        changed = {**t.get("inputs", {}), **t.get("outputs", {})}
        update = " & ".join(f"({place}' = {_after(t, place)})" for place in changed)
        lines.append(f"[] {' & '.join([_enabled(t, places), *unopposed])} -> {_rate(t)}: {update};")
    lines.append("endmodule")
    for name, condition in conditions.items():
        lines.append(f'label "{name}" = tangible & {condition};')
        for kind, text in (("clock", 1), ("gain", reward)):
            lines.append(f'rewards "{kind}_{name}" tangible & {condition} : {text}; endrewards')
    return "\n".join(lines)


def solve(places, transitions, reward, goal):
    """The number of markings, vanishing ones too, and some measures by srn's spelling of them."""
    # The share of tangible time differs from one closed class to another.
    ends = {f"in_{side}": f"{side} > 0" for side in SIDES if side in places} or {"all": "true"}
    conditions = {"all": "true", "goal": goal} | ends
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "net.prism")
        path.write_text(_program(places, transitions, reward, conditions))
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    model = stormpy.build_model(program)
    (start,) = model.initial_states

    def ask(query):
        (formula,) = stormpy.parse_properties(query, program)
        return stormpy.model_checking(model, formula).get_value(start)

    def steady(end):
        return ask(f'R{{"gain_{end}"}}=? [ S ]') / ask(f'R{{"clock_{end}"}}=? [ S ]')

    return model.nr_states, {
        f"steady({reward})": sum(ask(f'P=? [ F "{end}" ]') * steady(end) for end in ends),
        f"time_to({goal})": ask('R{"clock_all"}=? [ F "goal" ]'),
        f"until({goal}, {reward})": ask('R{"gain_all"}=? [ F "goal" ]'),
    }
