"""A shared-repair system in PEPA, exactly: one component for each subsystem of each line."""

from __future__ import annotations

from dataclasses import dataclass, field

from srn.expressions.functions import enabled
from srn.expressions.tree import ONE, Expr, Name
from srn.library import SharedRepair
from srn.library.keys import Member, members
from srn.library.structures import declare, structure_of
from srn.nets.net import Net
from srn.translators.pepa.chain import SymbolicChain
from srn.translators.pepa.document import Document, Option, Piece
from srn.translators.pepa.systems import AVAILABILITY, carry_measures, chained, document_for


@dataclass
class _Subsystem:
    """One subsystem of one line. `prefix` is that of its places in the net."""

    prefix: str
    chain: SymbolicChain
    states: list[str]
    steps: list[list[Option]] = field(default_factory=list)
    #: The actions that a repairer must know of: those that make work, go on with it, and end it.
    calls: list[str] = field(default_factory=list)
    works: list[str] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)

    @property
    def repairs(self) -> list[str]:
        return self.works + self.ends


def write(spec: SharedRepair) -> str:
    """A repair needs the consent of each earlier subsystem, which it gives if it needs none."""
    document = document_for(spec)
    shared, travels = spec.repair == "shared", spec.travel_rate is not None
    available = document.action("available")
    document.introduction += [
        "Subsystems in series, each a component whose states are named by its good units. "
        + "While it needs no repair, it passively allows those of later subsystems. " * shared
        + "The model is exact.",
        AVAILABILITY.format(available),
    ]
    chains = [(member, _chain_of(document, member)) for member in members(spec)]
    prefixes = [f"line{n}." for n in range(1, spec.lines + 1)] if spec.lines > 1 else [""]
    lines = [
        [_subsystem(document, f"{line}{m.prefix}.", chain, travels) for m, chain in chains]
        for line in prefixes
    ]
    every = [subsystem for line in lines for subsystem in line]
    # The repairs that wait for each subsystem, or for any before it.
    waiting = [action for subsystem in every for action in subsystem.repairs] * shared
    joints: list[list[str]] = []
    series: list[Piece] = []
    for line in lines:
        parts: list[Piece] = []
        within = []
        joints.append(waiting)
        for subsystem in line:
            within.append([available, *waiting])
            waiting = waiting[len(subsystem.repairs) :]
            _define(document, subsystem, available, waiting)
            parts.append(subsystem.states[0])
            if travels and not shared:
                parts[-1] = _with_repairer(document, parts[-1], [subsystem], subsystem.prefix)
        series.append(chained(parts, within[1:]))

    whole = series[0]
    if spec.lines > 1:
        document.heading(f"Keeps '{available}' at rate 1, however many lines are up.")
        observer = document.process("Observer")
        document.state(observer, [([(available, ONE)], observer)])
        whole = chained(series, joints[1:]), [available], observer
    document.close(_with_repairer(document, whole, every, "") if travels and shared else [whole])
    carry_measures(document, {"up": enabled(available)} | _meanings(document, every))
    return document.text()


def _chain_of(document: Document, member: Member) -> SymbolicChain:
    """The subsystem alone, with a repairer always at hand."""
    net = Net()
    for name, definition in document.net.parameters.items():
        net.parameter(name, definition)
    structure = structure_of(member.part, "own.", member.parameter)
    declare(net, structure)
    document.rates.fix(structure.up)
    return SymbolicChain(net, document.rates)


def _subsystem(document: Document, prefix: str, chain: SymbolicChain, travels: bool) -> _Subsystem:
    states = [
        document.process(prefix + ("reconfiguring" if any(others) else str(good)))
        for good, *others in chain.markings
    ]
    subsystem = _Subsystem(prefix, chain, states)
    needs = chain.values(Name("own.needs_repair"))
    actions: dict[str, str] = {}
    for state, edges in enumerate(chain.edges):
        subsystem.steps.append([])
        for transition, rate, target in edges:
            stem = transition.removeprefix("own.")
            roles: list[str] = []
            change = needs[target] - needs[state] if travels else 0
            if stem == "repair":
                stem, roles = ("repair_last", subsystem.ends) if change else (stem, subsystem.works)
            elif change:
                stem, roles = f"{stem}_call", subsystem.calls
            if stem not in actions:
                actions[stem] = document.action(prefix + stem)
                roles.append(actions[stem])
            subsystem.steps[-1].append(([(actions[stem], rate)], states[target]))
    return subsystem


def _define(document: Document, subsystem: _Subsystem, available: str, later: list[str]) -> None:
    document.heading(subsystem.prefix.rstrip("."))
    ups, needs = (subsystem.chain.values(Name(f"own.{name}")) for name in ("up", "needs_repair"))
    for state, steps, up, need in zip(subsystem.states, subsystem.steps, ups, needs, strict=True):
        options = list(steps)
        if up:
            options.append(([(available, ONE)], state))
        if not need:
            options += [([(repair, None)], state) for repair in later]
        document.state(state, options)


def _with_repairer(
    document: Document, part: Piece, served: list[_Subsystem], prefix: str
) -> tuple[Piece, ...]:
    """`part` with a repairer who counts the jobs, so as to leave the moment that the last ends."""
    calls = [action for subsystem in served for action in subsystem.calls]
    works = [action for subsystem in served for action in subsystem.works]
    ends = [action for subsystem in served for action in subsystem.ends]
    away = [document.process(f"{prefix}Away_{jobs}") for jobs in range(len(served) + 1)]
    here = [away[0], *(document.process(f"{prefix}OnSite_{n}") for n in range(1, len(away)))]
    arrive = document.action(prefix + "arrive")
    document.heading("A repairer, by the number of subsystems that need repair.")

    def passively(actions: list[str], targets: list[str]) -> list[Option]:
        return [([(action, None)], target) for action in actions for target in targets]

    document.state(away[0], passively(calls, away[1:2]))
    for jobs in range(1, len(away)):
        travel: Option = [(arrive, Name("travel_rate"))], here[jobs]
        document.state(away[jobs], [travel, *passively(calls, away[jobs + 1 : jobs + 2])])
        document.state(
            here[jobs],
            passively(works, [here[jobs]])
            + passively(ends, [here[jobs - 1]])
            + passively(calls, here[jobs + 1 : jobs + 2]),
        )
    return part, calls + works + ends, away[0]


def _meanings(document: Document, every: list[_Subsystem]) -> dict[str, Expr]:
    """Each subsystem's places and `up`, as sums over its states."""
    return {
        subsystem.prefix + name.removeprefix("own."): document.population(
            dict(zip(subsystem.states, subsystem.chain.values(Name(name)), strict=True))
        )
        for subsystem in every
        for name in (*subsystem.chain.places, "own.up")
    }
