"""Stochastic reward nets: compose them, solve them, simulate them and draw them."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from srn import drawing  # noqa: F401  It registers how a notebook displays models.
from srn.errors import LimitError, ModelError, SrnError, ToleranceError
from srn.expressions.functions import (
    accumulated,
    all_of,
    any_of,
    at,
    ceil,
    comb,
    dead,
    enabled,
    exp,
    expm1,
    fires,
    floor,
    frequency,
    log,
    log1p,
    log10,
    maximum,
    minimum,
    passage,
    probability,
    quantile,
    reached,
    sqrt,
    steady,
    sum_of,
    time_to,
    until,
    variance,
    where,
)
from srn.expressions.tree import Expr
from srn.native.threads import pass_on_setting
from srn.nets.net import Net

if TYPE_CHECKING:
    from srn import library as library
    from srn import markov as markov
    from srn import translators as translators
    from srn.analysis.checks.check import check
    from srn.analysis.failures.cut_sets import cut_sets
    from srn.analysis.failures.importance import importance
    from srn.analysis.optima.optimize import optimize
    from srn.analysis.sensitivities.sensitivity import sensitivity
    from srn.analysis.sweeps.sweep import sweep
    from srn.analysis.uncertainties.uncertainty import uncertainty
    from srn.drawing.picture import draw
    from srn.hierarchy.model import Hierarchy
    from srn.result import Result
    from srn.simulation.simulate import simulate
    from srn.solving import solve
    from srn.statespace.graph import ReachabilityGraph, explore

__all__ = [
    "Expr",
    "Hierarchy",
    "LimitError",
    "ModelError",
    "Net",
    "ReachabilityGraph",
    "Result",
    "SrnError",
    "ToleranceError",
    "accumulated",
    "all_of",
    "any_of",
    "at",
    "ceil",
    "check",
    "comb",
    "cut_sets",
    "dead",
    "draw",
    "enabled",
    "exp",
    "explore",
    "expm1",
    "fires",
    "floor",
    "frequency",
    "importance",
    "log",
    "log1p",
    "log10",
    "maximum",
    "minimum",
    "optimize",
    "passage",
    "probability",
    "quantile",
    "reached",
    "sensitivity",
    "simulate",
    "solve",
    "sqrt",
    "steady",
    "sum_of",
    "sweep",
    "time_to",
    "uncertainty",
    "until",
    "variance",
    "where",
]

# In a clone, srn/library and its like are links to the folders beside srn/. Where Git could not
# make links, as on Windows, the folders are found where they are.
if not os.path.isdir(os.path.join(__path__[0], "library")):
    __path__.append(os.path.dirname(__path__[0]))

pass_on_setting()

# These need NumPy or more, so they load on first use and `srn --help` stays quick.
_LAZY = {
    "Hierarchy": "srn.hierarchy.model",
    "ReachabilityGraph": "srn.statespace.graph",
    "Result": "srn.result",
    "check": "srn.analysis.checks.check",
    "draw": "srn.drawing.picture",
    "explore": "srn.statespace.graph",
    "optimize": "srn.analysis.optima.optimize",
    "cut_sets": "srn.analysis.failures.cut_sets",
    "importance": "srn.analysis.failures.importance",
    "sensitivity": "srn.analysis.sensitivities.sensitivity",
    "simulate": "srn.simulation.simulate",
    "solve": "srn.solving",
    "sweep": "srn.analysis.sweeps.sweep",
    "uncertainty": "srn.analysis.uncertainties.uncertainty",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _LAZY:
            return getattr(import_module(_LAZY[name]), name)
        if name in ("library", "markov", "translators"):
            return import_module(f"srn.{name}")
        raise AttributeError(f"module 'srn' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__all__, "library", "markov", "translators"]
