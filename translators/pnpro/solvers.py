"""What GreatSPN's solvers ask of the markings of a net, whatever its spelling."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from srn.errors import listing
from srn.expressions.scalar import evaluate
from srn.expressions.tree import ONE, Number, names_in
from srn.nets.definitions import initial_marking, parameter_values
from srn.nets.firing import Commands
from srn.nets.net import Net
from srn.statespace.graph import ReachabilityGraph
from srn.translators.exporting import with_fixed
from srn.translators.identifiers import Names
from srn.translators.splitting import explored

#: The default solver keeps a place's tokens in one byte.
MOST_TOKENS = 254
#: The rate of the step that stands for a start by chance.
START_RATE = 100
_MOST_MARKINGS = 100_000


def with_tangible_start(net: Net, notes: list[str]) -> Net:
    """`net` with an initial marking that the default solver takes: one that is not vanishing."""
    values, commands = parameter_values(net.parameters), Commands(net)
    values.update(zip(net.places, initial_marking(net, values), strict=True))
    immediate = {c.transition.name: c.transition for c in commands if c.transition.immediate}
    if not any(evaluate(c.intensity, values) > 0 for c in commands if c.transition.immediate):
        return net
    twin = net.copy()
    twin._transitions, twin._formulas, twin._measures = immediate, {}, {}
    if (graph := explored(twin, _MOST_MARKINGS)) is not None and graph.states == 1:
        marking = graph.marking(int(graph.tangible[0]))
        uses = [e for p in net.places.values() for e in (p.tokens, p.capacity) if e is not None]
        uses += [e for transition in immediate.values() for _, e in transition.expressions()]
        twin = with_fixed(net, names_in(*uses))
        twin._places = {n: replace(p, tokens=Number(marking[n])) for n, p in twin.places.items()}
        return twin
    names = Names([*net.places, *net.parameters, *net.formulas, *net.transitions], "_")
    twin, start, step = net.copy(), names.fresh("start"), names.fresh("begin")
    twin._transitions = {
        name: replace(t, inhibitors={**t.inhibitors, start: ONE})
        for name, t in net.transitions.items()
    }
    twin.timed(step, START_RATE, inputs=twin.place(start, 1))
    notes.append(
        f"the net starts in one of several markings by chance, which in GreatSPN takes the step "
        f"{step}: long-run measures are exact, and times are late by 1 / {START_RATE}"
    )
    return twin


def obstacles(net: Net, graph: ReachabilityGraph | None) -> Iterator[str]:
    """What keeps a solver from a net. With no `graph` at hand, only a small one is searched."""
    graph = graph or explored(net, _MOST_MARKINGS)
    start = initial_marking(net, parameter_values(net.parameters))
    peaks = graph.markings.peaks().tolist() if graph else start
    if full := [name for name, peak in zip(net.places, peaks, strict=True) if peak > MOST_TOKENS]:
        yield (
            f"GreatSPN's default solver takes {MOST_TOKENS} tokens in a place at most, which is "
            f"too few for {listing(full)}: use DSPN-Tool"
        )
    if graph is None:
        return
    size, targets = len(graph), graph.targets
    sources = np.repeat(np.arange(size), np.diff(graph.offsets))

    def classes(edges: slice | np.typing.NDArray[np.bool_]) -> np.typing.NDArray[np.int32]:
        pairs = sources[edges], targets[edges]
        matrix = csr_array((np.ones(len(pairs[0]), bool), pairs), (size, size))
        return np.asarray(connected_components(matrix, connection="strong")[1])

    if (instant := graph.vanishing[sources]).any():
        labels = classes(instant)
        if (looping := instant & (labels[sources] == labels[targets])).any():
            names = listing(graph.transitions[t] for t in np.unique(graph.fired[looping]))
            yield f"no solver of GreatSPN takes a loop of immediate transitions, as in {names}"
    labels = classes(slice(None))
    closed = np.setdiff1d(labels, labels[sources][labels[sources] != labels[targets]])
    if len(closed) > 1 or np.count_nonzero(labels[graph.tangible] == closed[0]) < 2:
        yield (
            "the net ends up in a single marking, or in one of several sets of them, so GreatSPN's "
            "default solver finds no steady state for it: use DSPN-Tool"
        )
