"""How models, graphs and pictures display in Jupyter."""

from __future__ import annotations

from typing import TYPE_CHECKING

from srn.drawing import limits
from srn.drawing.picture import Picture, draw
from srn.drawing.rendering import rendered
from srn.errors import SrnError

if TYPE_CHECKING:
    from srn.model import Model
    from srn.statespace.graph import ReachabilityGraph


def model_bundle(model: Model | ReachabilityGraph) -> dict[str, str]:
    """A picture if one is quickly made. A model that is half built or big displays as text."""
    try:
        picture = draw(model)
        if picture.dot.count("\n") > limits.NOTEBOOK_ELEMENTS:
            raise SrnError("it is large; srn.draw will draw it")
        svg = rendered(picture.dot, "svg", limits.NOTEBOOK_SECONDS, "srn.draw waits longer")
    except SrnError as error:
        return {"text/plain": f"{model!r}\nnot drawn: {error}"}
    return {"text/plain": repr(model), "image/svg+xml": svg.decode()}


def picture_bundle(picture: Picture) -> dict[str, str]:
    """A picture that was asked for."""
    try:
        return {"text/plain": repr(picture), "image/svg+xml": picture.render("svg").decode()}
    except SrnError as error:
        return {"text/plain": f"not drawn: {error}"}
