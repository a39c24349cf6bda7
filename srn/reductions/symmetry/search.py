"""The search for sets of places that may be copies of each other.

Colour refinement tells apart the terms that no symmetry can exchange, and singling out one place
shows which others go with it (McKay and Piperno, Practical graph isomorphism II, 2014). Colours
are hashes, and what comes out is only a guess: `Family` checks it exactly.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from srn.expressions.tree import Expr, Number
from srn.native.arguments import Ints
from srn.nets.net import Net
from srn.reductions.symmetry.terms import COMMUTATIVE, Terms

_Colours = NDArray[np.uint64]
#: Refinement passes about so many edges at most, but has at least so many rounds.
_MOST_EDGES_PASSED, _LEAST_ROUNDS = 4_000_000, 24
#: The rounds from one place to the next, after each run of which the colours are counted.
_STRIDE = 4
#: The guesses that may fail: so many for one edge, within these bounds.
_GUESS_EDGES, _LEAST_GUESSES, _MOST_GUESSES = 200_000, 2, 32
#: The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_MIXERS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)


def has_like_places(net: Net, values: Mapping[str, float]) -> bool:
    """A quick test, which most nets without symmetry fail.

    Two places must have like tokens and arcs, and lie as far from the places that are unique.
    """

    def number(expr: Expr) -> float | None:
        return expr.value if isinstance(expr, Number) else values.get(getattr(expr, "name", ""))

    colours = {name: hash(number(place.tokens)) for name, place in net.places.items()}
    onward: dict[str, list[str]] = {}
    for t in net.transitions.values():
        key = number(t.rate), len(t.inputs), len(t.outputs)
        for kind, arcs in enumerate((t.inputs, t.outputs, t.inhibitors)):
            for place in arcs:
                colours[place] += hash((kind, key)) ** 2
        if len(t.inputs) == 1:
            onward.setdefault(next(iter(t.inputs)), []).extend(t.outputs)
    sizes = Counter(colours.values())
    found = [place for place, colour in colours.items() if sizes[colour] == 1]
    distances = dict.fromkeys(found, 0)
    for place in found:
        for later in onward.get(place, ()):
            if later not in distances:
                distances[later] = distances[place] + 1
                found.append(later)
    return len({(colour, distances.get(place)) for place, colour in colours.items()}) < len(colours)


def guesses(terms: Terms, kept: Sequence[int]) -> Iterator[list[list[int]]]:
    """Likely families, innermost first. Each lists the leaves of every copy, in matching order.

    The terms in `kept` have to stay as they are.
    """
    graph = _Graph(terms, kept)
    base = graph.refined(graph.start)
    leaves = np.array([leaf for leaf in terms.colours if leaf < len(base)], np.int64)
    cells: dict[int, list[int]] = {}
    for place in terms.places:
        cells.setdefault(int(base[place]), []).append(place)
    most = min(max(_GUESS_EDGES // graph.edges, _LEAST_GUESSES), _MOST_GUESSES)
    tried: set[int] = set()
    for cell in sorted(cells.values(), key=len, reverse=True):
        if len(cell) < 2 or not most:
            return
        if int(base[cell[0]]) in tried and len(cell) == 2:  # The same pair again.
            continue
        most -= 1
        if copies := _copies(graph, base, np.array(cell), leaves):
            tried.update(base[copies[0]].tolist())
            yield _sorted_out(terms, copies) if len(copies) == 2 else copies


def _copies(graph: _Graph, base: _Colours, cell: Ints, leaves: Ints) -> list[list[int]] | None:
    """The copies, if each has one of the places in `cell`."""
    first = graph.refined(base, cell[:1])
    sizes = Counter(first[leaves].tolist())
    # The nearest relatives of a place are the fewest: the servers of its own rack, say.
    second = min(cell[1:], key=lambda place: sizes[int(first[place])])
    other = graph.refined(base, np.array([second]))
    if not np.array_equal(np.sort(first), np.sort(other)):
        return None
    seeds = np.append(cell[0], cell[first[cell] == first[second]])
    members = leaves[np.isin(first[leaves], first[leaves[first[leaves] != other[leaves]]])]
    # For each role, one leaf of the first copy.
    known: dict[int, int] = {}
    for leaf in sorted(members.tolist(), key=lambda leaf: sizes[int(first[leaf])]):
        known.setdefault(int(base[leaf]), leaf)
    models = np.array([known[colour] for colour in base[members].tolist()])
    # Marking the seeds by each bit of their number spells out which copy a leaf belongs to.
    owners = np.zeros(len(members), np.int64)
    for bit in range((len(seeds) - 1).bit_length()):
        marked = graph.refined(base, seeds[np.arange(len(seeds)) >> bit & 1 == 1])
        owners += (marked[members] != marked[models]).astype(np.int64) << bit
    if np.bincount(owners).tolist() != [len(members) / len(seeds)] * len(seeds):
        return None
    copies: list[list[int]] = members[np.lexsort((models, owners))].reshape(len(seeds), -1).tolist()
    return copies


def _sorted_out(terms: Terms, copies: list[list[int]]) -> list[list[int]]:
    """Two copies, with the leaves that one transition uses in the same copy wherever that can be.

    Colours cannot show this, since either of two leaves that change places would do.
    """
    mirror = dict(zip(copies[0] + copies[1], copies[1] + copies[0], strict=True))
    images, used = dict(mirror), list[set[int]]()
    for transition in terms.transitions.values():
        pending, seen = [transition], {transition}
        for term in pending:
            if terms.image(term, images) != term:
                pending += (new := set(terms.args[term]) - seen)
                seen |= new
        if seen.isdisjoint(mirror[leaf] for leaf in seen & mirror.keys()):
            used.append(seen & mirror.keys())
    first: dict[int, None] = {}
    for seed in copies[0]:
        pending = [seed]
        for leaf in pending:
            if leaf not in first and mirror[leaf] not in first:
                first[leaf] = None
                pending += (other for leaves in used if leaf in leaves for other in sorted(leaves))
    return [[*first], [mirror[leaf] for leaf in first]]


class _Graph:
    """Each term joined to its arguments, both ways, by edges that carry the argument's position."""

    def __init__(self, terms: Terms, kept: Sequence[int]) -> None:
        size, kinds = len(terms.ops), dict[Hashable, int]()
        keys = (terms.colours.get(term, op) for term, op in enumerate(terms.ops))
        colours = np.fromiter((kinds.setdefault(key, len(kinds)) for key in keys), np.uint64, size)
        uses = np.bincount(np.array([*terms.transitions.values()], np.int64), minlength=size)
        self.start = _mixed(_mixed(colours + np.uint64(1)) + uses.astype(np.uint64))
        for number, term in enumerate(kept):
            self.start[term] = number
        counts = np.fromiter(map(len, terms.args), np.int64, size)
        parents = np.repeat(np.arange(size), counts)
        children = np.fromiter(chain.from_iterable(terms.args), np.int64, len(parents))
        ordered = np.fromiter((op not in COMMUTATIVE for op in terms.ops), np.bool_, size)
        labels = (np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]) * ordered[
            parents
        ]
        targets = np.concatenate((np.arange(size), parents, children))
        order = np.argsort(targets, kind="stable")
        self._sources = np.concatenate((np.arange(size), children, parents))[order]
        every = np.concatenate((np.ones(size, np.int64), 2 * labels + 2, 2 * labels + 3))
        self._labels = _mixed(every[order].astype(np.uint64)) | np.uint64(1)
        self._offsets = np.searchsorted(targets[order], np.arange(size))
        self.edges = len(order)

    def refined(self, colours: _Colours, marked: Ints | None = None) -> _Colours:
        """The colours that `colours` lead to, once the `marked` terms differ from the rest."""
        colours, count = colours.copy(), 0
        if marked is not None:
            colours[marked] += np.uint64(1)
            colours = _mixed(colours)
        for _ in range(max(_MOST_EDGES_PASSED // self.edges, _LEAST_ROUNDS) // _STRIDE):
            for _ in range(_STRIDE):
                sums = np.add.reduceat(colours[self._sources] * self._labels, self._offsets)
                colours = _mixed(sums)
            before, count = count, int(np.count_nonzero(np.diff(np.sort(colours)))) + 1
            if count in (before, len(colours)):
                break
        return colours


def _mixed(words: _Colours) -> _Colours:
    for shift, factor in _MIXERS:
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words
