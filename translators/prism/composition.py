"""Modules in parallel: which commands fire together, and the steps that they make."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

from srn.errors import LimitError, did_you_mean, listing
from srn.expressions.functions import where
from srn.expressions.tree import ONE, Expr, Name, apply, walk
from srn.translators.prism.facts import Facts, Ranges
from srn.translators.prism.parser import System
from srn.translators.prism.tokens import Position

#: Up to so many combinations of commands stay apart, since each then has plain arcs.
MOST_APART = 32
#: The most transitions that one action may need.
MOST_TOGETHER = 20_000


class Step(NamedTuple):
    """Where every term of `guard` holds, places take their `values` at `rate`."""

    guard: tuple[Expr, ...]
    rate: Expr
    values: Mapping[str, Expr]
    at: Position


#: The steps that each of some modules offers. One of each fires, all at once.
Parties: TypeAlias = tuple[Sequence[Step], ...]


class Silent(NamedTuple):
    """Stands for an action where there is none: in a module's `[]` commands, or after hiding."""

    name: str


Actions: TypeAlias = dict[str | Silent, list[Parties]]


def composed(modules: Mapping[str, Actions], systems: Mapping[str, System]) -> Actions:
    """The actions of the system with no name, or of the first, or of all modules in parallel."""
    if not systems:
        return _parallel(list(modules.values()), None)
    used: Counter[str] = Counter()

    def actions_of(system: System, within: tuple[str, ...]) -> Actions:
        op, names = system.op, system.names
        if op in ("module", "system"):
            known = modules if op == "module" else systems
            if (name := names[0]) not in known:
                system.at.fail(f"unknown {op} '{name}'{did_you_mean(name, known)}")
            if op == "system":
                if name in within:
                    system.at.fail(f"the system '{name}' is defined in terms of itself")
                return actions_of(systems[name], (*within, name))
            used[name] += 1
            if used[name] > 1:
                system.at.fail(f"the module '{name}' may appear only once in the system")
            return modules[name]
        parts = [actions_of(part, within) for part in system.parts]
        for name in names[:: 1 + (op == "rename")]:
            if not any(name in part for part in (*parts, *modules.values())):
                system.at.fail(f"no module has the action '{name}'")
        if op not in ("hide", "rename"):
            return _parallel(parts, None if op == "||" else names)
        new: Mapping[str | Silent, str | Silent] = {name: Silent(name) for name in names}
        if op == "rename":
            new = dict(zip(names[::2], names[1::2], strict=True))
        return _parallel([{new.get(a, a): ways} for a, ways in parts[0].items()], ())

    first = "" if "" in systems else next(iter(systems))
    actions = actions_of(systems[first], (first,))
    if missing := [name for name in modules if name not in used]:
        systems[first].at.fail(f"the system leaves out {listing(missing)}; it needs every module")
    return actions


def _parallel(parts: Sequence[Actions], shared: Sequence[str] | None) -> Actions:
    """All `parts` take part in the `shared` actions. With None, all that know an action do."""
    actions: Actions = {}
    for action in dict.fromkeys(action for part in parts for action in part):
        offers = [
            part.get(action, []) for part in parts if action in part or action in (shared or ())
        ]
        if isinstance(action, Silent) or (shared is not None and action not in shared):
            actions[action] = [parties for ways in offers for parties in ways]
        else:
            _limit(math.prod(map(len, offers)), action)
            actions[action] = [sum(ways, ()) for ways in product(*offers)]
    return actions


def steps_of(action: str, parties: Parties, ranges: Ranges) -> list[Step]:
    """The steps in which all `parties` move. Their rates multiply.

    Where there would be many, a module's steps that exclude each other become one. So n modules
    that each answer an action in one of several ways make one step, and not several to the n.
    """
    sizes = [len(steps) for steps in parties]
    if math.prod(sizes) > max(MOST_APART, *sizes):
        parties = tuple([*map(_merged, _exclusive(steps, ranges))] for steps in parties)
    if not (may_conflict := _may_conflict(parties, ranges)):
        _limit(math.prod(map(len, parties)), action)
    found = list(parties[0])
    for steps in parties[1:]:
        _limit(len(found) * len(steps), action)
        found = [_joined(first, second) for first in found for second in steps]
        if may_conflict and len(found) > 1:
            found = [step for step in found if not Facts(ranges, step.guard).impossible]
    return found


def _may_conflict(parties: Parties, ranges: Ranges) -> bool:
    """Whether two parties' guards read one place, so that they may exclude each other."""
    read = [ranges.places & walk(*(t for step in steps for t in step.guard)) for steps in parties]
    return sum(map(len, read)) > len(set[Expr]().union(*read))


def _limit(count: int, action: str) -> None:
    if count > MOST_TOGETHER:
        raise LimitError(
            f"the commands of the action '{action}' can fire together in more than "
            f"{MOST_TOGETHER:,} ways, which is the limit"
        )


def _joined(first: Step, second: Step) -> Step:
    for place in first.values.keys() & second.values.keys():
        second.at.fail(
            f"this command fires with that on line {first.at.line}, and both change '{place}'"
        )
    rate = apply("*", *(step.rate for step in (first, second) if step.rate is not ONE))
    return Step(first.guard + second.guard, rate, {**first.values, **second.values}, first.at)


def _exclusive(steps: Sequence[Step], ranges: Ranges) -> list[list[Step]]:
    """`steps` in groups, of each of which one at most is enabled."""
    groups: list[list[Step]] = []
    for step in steps:
        facts = Facts(ranges, step.guard)
        for group in groups:
            if all(
                any(facts.shows(term, False) for term in other.guard)
                or Facts(ranges, step.guard + other.guard).impossible
                for other in group
            ):
                group.append(step)
                break
        else:
            groups.append([step])
    return groups


def _merged(steps: list[Step]) -> Step:
    """One step that does what the enabled one of `steps` does."""
    if len(steps) == 1:
        return steps[0]
    guards = [apply("and", *step.guard) for step in steps]

    def chosen(options: list[Expr], otherwise: Expr) -> Expr:
        found = otherwise
        for guard, option in zip(guards, options, strict=True):
            found = found if option is otherwise else where(guard, option, found)
        return found

    places = dict.fromkeys(place for step in steps for place in step.values)
    values = {p: chosen([step.values.get(p, Name(p)) for step in steps], Name(p)) for p in places}
    rate = chosen([step.rate for step in steps], steps[0].rate)
    return Step((apply("or", *guards),), rate, values, steps[0].at)
