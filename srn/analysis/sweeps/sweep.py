"""Solving a model for many values of its parameters."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

from srn.analysis.sweeps.family import family_of_model
from srn.analysis.sweeps.grid import Grid
from srn.analysis.sweeps.result import Sweep
from srn.analysis.sweeps.run import Run
from srn.errors import ModelError
from srn.expressions.tree import ExprLike
from srn.model import Model, adjusted
from srn.solving import Solver
from srn.workers import check_workers


def sweep(
    model: Model,
    vary: Mapping[Any, Iterable[Any] | str] | Iterable[Mapping[Any, Any]],
    parameters: Mapping[str, Any] | None = None,
    *,
    measures: Mapping[str, ExprLike] | None = None,
    only: Iterable[str] | None = None,
    tolerance: float = 1e-9,
    max_states: int | None = None,
    fit: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    simulate: bool | Mapping[str, Any] = False,
) -> Sweep:
    """The measures of `model` at every combination of the values in `vary`.

    Values are a list, or text such as "1..5", "lin:0:100:11" or "log:1e-6:1e-3:4". A name that
    only a measure uses, such as a time, need not be declared. A point that fails is kept in
    `Sweep.failures`. Points are solved here, in `jobs` processes, or on the cluster of a Dask
    `scheduler`. After an interruption the same call goes on from where it stopped; `checkpoint`
    names a file that keeps the points for good. The other arguments are those of `solve`.

    `vary` may also be a list of points, such as `[{"n": 2, "lam": 0.1}, {"n": 3, "lam": 0.2}]`.
    With `simulate`, points are simulated and not solved; it may hold options of `srn.simulate`.

    Example:
        >>> import srn
        >>> net = srn.Net()
        >>> fail = net.timed("fail", net.parameter("lam", 1), inputs=net.place("up", 1))
        >>> found = srn.sweep(net, {"lam": [0.5, 0.25]}, measures={"life": "time_to(up == 0)"})
        >>> found["life"].tolist()
        [2.0, 4.0]
    """
    if isinstance(vary, str) or not isinstance(vary, Iterable):
        raise ModelError('vary maps names to their values, as {"lam": [1e-4, 1e-3]} does')
    check_workers(jobs, scheduler)
    if isinstance(vary, Mapping):
        grid = Grid(vary.items(), parameters or ())
    else:
        grid = Grid((), parameters or (), vary)
    simulation = simulate if isinstance(simulate, Mapping) else {} if simulate else None
    model = adjusted(model, parameters)
    family = family_of_model(model.with_measures(measures) if measures else model, grid)
    run = Run(family, only, Solver(tolerance, max_states, fit), checkpoint, simulation)
    result = run.finish(jobs, scheduler)
    run.tidy()
    return result
