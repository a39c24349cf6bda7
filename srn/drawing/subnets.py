"""What is drawn of a net with subnets: one copy of each, marked with its count."""

from __future__ import annotations

from dataclasses import replace

from srn.expressions.tree import Number
from srn.nets.elements import ARC_KINDS
from srn.nets.flattening import Flattening
from srn.nets.net import Net
from srn.nets.renaming import Renaming


def one_copy(flattening: Flattening) -> Net:
    """A net to draw and not to solve: its transitions keep their expressions as written."""
    net = flattening.net(patterns=True)
    numbered, unnumbered = (Renaming(flattening.top, patterns) for patterns in (False, True))
    for scope in flattening.top.inwards(patterns=True):
        for name, transition in scope.net.transitions.items():
            ends = {}
            for place in (place for kind in ARC_KINDS for place in getattr(transition, kind)):
                ends[place] = end = numbered.name(place, scope, ("places",))
                if end not in net.places:  # The place of one copy is drawn beside the pattern's.
                    pattern = net.places[unnumbered.name(place, scope, ("places",))]
                    net._places[end] = replace(pattern, name=end)
            drawn = transition.mapped(lambda expr: expr, ends)
            net._transitions[scope.prefix + name] = replace(drawn, name=scope.prefix + name)
    return net


def titles(flattening: Flattening) -> dict[str, str]:
    """What follows the name of each subnet in the title of its frame, by its dotted name."""
    found = {}
    for scope in flattening.top.inwards(patterns=True):
        for name, family in scope.families.items():
            copies = family.subnet.copies
            title = "" if copies is None else f" × {len(family.copies or ()):,}"
            named = copies is not None and not isinstance(copies, Number)
            found[scope.prefix + name] = title + f" ({copies})" * named
    return found
