"""The behaviour of a net with independent parts, from that of each part."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import islice, product

from srn.analysis.checks.behaviour import CLASSES_LISTED, Behaviour, Path, Trap
from srn.errors import ModelError
from srn.nets.net import Net
from srn.reductions.parts.nets import net_of, parts_of
from srn.statespace.survey import Surveyor


def by_parts(net: Net, behaviour_of: Callable[[Net], Behaviour | None]) -> Behaviour | None:
    """All but `reach`; None if there are no parts, or two could be in vanishing markings at once.

    Otherwise one part moves at a time, and the graph is the product of theirs.
    """
    parts = []
    for part in parts_of(net):
        own = net_of(net, [part])
        try:
            behaviour = behaviour_of(own)
        except ModelError:  # The whole net shows the fault with all its places.
            return None
        if not behaviour or _starts_vanishing(own) or not all(t.states for t in behaviour.closed):
            return None
        parts.append(behaviour)
    classes = [*islice(product(*(part.closed for part in parts)), CLASSES_LISTED)]
    if not parts or any(sum(trap.way_in.vanishing for trap in traps) > 1 for traps in classes):
        return None

    def joined(paths: Sequence[Path]) -> Path:
        paths = sorted(paths, key=lambda path: path.vanishing)
        marking = {place: n for path in paths for place, n in path.marking.items()}
        firings = tuple(name for path in paths for name in path.firings)
        return Path(firings, {place: marking[place] for place in net.places}, paths[-1].vanishing)

    states, dead = math.prod(p.states for p in parts), math.prod(p.dead for p in parts)
    spans = {place: span for part in parts for place, span in part.spans.items()}
    return Behaviour(
        states=states,
        vanishing=sum(states // part.states * part.vanishing for part in parts),
        spans={place: spans[place] for place in net.places},
        fired=frozenset[str]().union(*(part.fired for part in parts)),
        closed_count=math.prod(part.closed_count for part in parts),
        closed=tuple(
            Trap(
                math.prod(trap.states for trap in traps),
                frozenset[str]().union(*(trap.fired for trap in traps)),
                joined([trap.way_in for trap in traps]),
            )
            for traps in classes
        ),
        transient=states - math.prod(part.states - part.transient for part in parts),
        dead=dead,
        to_dead=joined([part.to_dead for part in parts if part.to_dead]) if dead else None,
        reach={},
        notes=tuple({note: None for part in parts for note in part.notes}),
    )


def _starts_vanishing(net: Net) -> bool:
    immediate = any(transition.immediate for transition in net.transitions.values())
    return immediate and bool(Surveyor(net, None).whole(1).vanishing[0])
