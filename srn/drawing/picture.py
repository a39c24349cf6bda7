"""Drawing a model or its reachability graph."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from srn.analysis.submodels import structure_behind
from srn.declarations import name_of
from srn.drawing import limits
from srn.drawing.rendering import format_named, rendered
from srn.errors import ModelError
from srn.expressions.tree import ExprLike
from srn.files import write_atomically
from srn.model import Model, adjusted
from srn.nets.net import Net
from srn.nets.states import states_of

if TYPE_CHECKING:
    from srn.drawing.excerpts import Centre
    from srn.hierarchy.model import Hierarchy
    from srn.statespace.graph import ReachabilityGraph


@dataclass(frozen=True, repr=False)
class Picture:
    """A drawing: its `dot` source, and `notes` on what it leaves out. It displays in Jupyter."""

    dot: str
    notes: tuple[str, ...] = ()
    _advice: str = field(default="", compare=False)

    def render(self, to: str = "svg") -> bytes:
        """The picture as "dot", "svg", "png" or "pdf"."""
        kind = format_named(to)
        if kind == "dot":
            return self.dot.encode()
        advice = f"write DOT and lay it out yourself, or {self._advice}"
        return rendered(self.dot, kind, limits.LAYOUT_SECONDS, advice)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the picture to a file, in the format that its extension gives."""
        write_atomically(path, self.render(Path(path).suffix))

    def __repr__(self) -> str:
        return f"<Picture{''.join(f'; {note}' for note in self.notes)}>"

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        from srn.drawing.notebook import picture_bundle

        return picture_bundle(self)


def draw(
    model: Model | ReachabilityGraph,
    path: str | os.PathLike[str] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    graph: bool = False,
    tangible: bool = False,
    shade: ExprLike | None = None,
    probability: bool = False,
    around: Centre | None = None,
    radius: int | None = None,
    vertical: bool = False,
    of: str | None = None,
    imports: bool = False,
    max_states: int | None = None,
) -> Picture:
    """A picture of a net, a system, a hierarchy or a reachability graph, saved if `path` is given.

    With `graph`, or any of these options, it shows the model's reachability graph. `tangible`
    leaves out vanishing markings. `shade` is a condition, and `probability` shows the long-run
    distribution. `around` limits the picture to `radius` firings before and after one marking:
    "start", the tokens of some places, or a condition.

    A hierarchy with gates or blocks is drawn as its fault trees and block diagrams, or as the one
    that `of` names. With `imports`, it is drawn as the numbers that pass between its submodels.

    Example:
        >>> duplex = srn.translators.load("examples/duplex.toml")
        >>> picture = srn.draw(duplex, "duplex.svg", shade="up == 0")
    """
    if isinstance(path, Mapping):
        raise ModelError("the second argument is a file to write; give parameters=... by name")
    if path is not None:
        format_named(Path(path).suffix)
    options = any(option is not None for option in (shade, around, radius))
    if graph or tangible or probability or options or hasattr(model, "markings"):
        from srn.drawing.excerpts import ADVICE
        from srn.drawing.views import View

        view = View(tangible, shade, probability, around, radius, vertical, max_states)
        picture = Picture(*view.of(model, parameters), ADVICE)
    else:
        model = adjusted(model, parameters)  # A net is drawn with its subnets as declared.
        model = model if isinstance(model, Net) else structure_behind(model)
        picture = _structure(model, vertical, None if of is None else name_of(of), imports)
    if path is not None:
        picture.save(path)
    return picture


def _structure(model: Net | Hierarchy, vertical: bool, of: str | None, imports: bool) -> Picture:
    if of is not None and (imports or isinstance(model, Net)):
        raise ModelError(
            "--of names a gate or a block, so it goes with neither a net nor --imports"
        )
    if isinstance(model, Net) and (chain := states_of(model)):
        from srn.drawing import states

        model.validate()
        return Picture(states.states_dot(chain, vertical), (), states.ADVICE)
    if isinstance(model, Net):
        from srn.drawing import nets

        return Picture(nets.net_dot(model, vertical), (), nets.ADVICE)
    from srn.drawing import diagrams, hierarchies, sheet
    from srn.hierarchy.names import links

    if imports or (of is None and not model._composites()):
        return Picture(hierarchies.hierarchy_dot(model, vertical), (), hierarchies.ADVICE)
    linked = of is None and any(link.parameter for link in links(model))
    notes = ("the submodels also pass numbers to each other; --imports draws that",) * linked
    return Picture(diagrams.diagrams_dot(model, of), notes, sheet.ADVICE)
