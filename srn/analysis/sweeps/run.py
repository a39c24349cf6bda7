"""A sweep under way: solving its points in a good order, and keeping those that are done."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Any, TypeAlias

from srn.analysis.sweeps.checkpoints import Checkpoint, cached_path
from srn.analysis.sweeps.family import MEASURES, Family
from srn.analysis.sweeps.fingerprints import digest, fingerprint
from srn.analysis.sweeps.grid import point_text
from srn.analysis.sweeps.result import Point, Sweep
from srn.declarations import Declarations
from srn.errors import ModelError, SrnError, listing
from srn.progress import listening, report
from srn.result import Result
from srn.solving import Solver
from srn.workers import Lost, Workers

# Quick points travel to a worker in batches of about this long, so messages cost little.
_BATCH_SECONDS = 0.2
_SIMULATION_OPTIONS = (
    "precision",
    "confidence",
    "events",
    "replications",
    "horizon",
    "warm_up",
    "seed",
)

#: The options of `simulate`, where points are simulated and not solved.
Simulation: TypeAlias = Mapping[str, Any] | None


class _Work:
    """Solves points, each with what the last one left. A failure's outcome is its message."""

    def __init__(
        self, family: Family, only: Sequence[str] | None, solver: Solver, simulation: Simulation
    ) -> None:
        self.family, self.only, self.solver, self.simulation = family, only, solver, simulation

    def __call__(self, indices: Sequence[int]) -> tuple[list[Result | str], float]:
        began = time.perf_counter()
        with listening(None):
            return list(map(self._outcome, indices)), time.perf_counter() - began

    def _outcome(self, index: int) -> Result | str:
        try:
            if self.simulation is not None:
                return self._simulated(index, self.simulation)
            result = self.solver.solve(self.family.at(index), None, self.only)
            parts = {"": result}
            if not result and result._has_net:
                parts = {"mean_tokens.": result.mean_tokens, "throughput.": result.throughput}
        except SrnError as error:
            return str(error)
        except Exception as error:  # Whatever befalls one point, the others are still wanted.
            self.solver = Solver(self.solver.tolerance, self.solver.max_states, self.solver.fit)
            return "out of memory" if isinstance(error, MemoryError) else f"srn failed: {error!r}"
        return Result(*_joined(parts), result.states, result.solver, result.notes)

    def _simulated(self, index: int, options: Mapping[str, Any]) -> Result:
        from srn.simulation.simulate import simulate

        found = simulate(self.family.at(index), only=self.only, **options)
        parts = {"": found, **{f"{key}.": part for key, part in found._parts.items()}}
        account = {**found.solver, "approximate": True, "confidence": found.confidence}
        return Result(*_joined(parts), 0, account, found.notes)


def _joined(parts: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, float]]:
    """The values and the errors of some results, each name after that of its part."""
    values = {start + name: part[name] for start, part in parts.items() for name in part}
    return values, {start + n: e for start, part in parts.items() for n, e in part.errors.items()}


class Run:
    """One sweep under way: the points that it has, and those still to solve."""

    def __init__(
        self,
        family: Family,
        only: Iterable[str] | None,
        solver: Solver,
        checkpoint: str | os.PathLike[str] | None,
        simulation: Simulation = None,
    ) -> None:
        for option in (simulation or {}).keys() - _SIMULATION_OPTIONS:
            raise ModelError(f"simulate takes {listing(_SIMULATION_OPTIONS)}, but not '{option}'")
        if not 0 < (tolerance := solver.tolerance) < 1:
            raise ModelError(f"a tolerance lies between 0 and 1, as 1e-6 does, not {tolerance}")
        names = Declarations._names(only)
        samples = family.samples()
        _refuse_wrong_measures(samples, names)
        self.grid, self._effects = family.grid, family.effects(next(iter(samples), None))
        self._work = _Work(family, names, solver, simulation)
        method = (tolerance, solver.fit) if simulation is None else sorted(simulation.items())
        self._keys = _keys(family, (names, *method))
        if checkpoint is not None and not self._keys:
            raise ModelError(
                "a model that holds Python functions can have no checkpoint, since a change in "
                "them would go unseen; write them as expressions"
            )
        self._named = None if checkpoint is None else Path(checkpoint)
        self._checkpoint: Checkpoint | None = None
        self._outcomes: dict[int, Result | str] = {}
        self._notes: list[str] = []
        self._seconds_a_point = _BATCH_SECONDS
        #: How many points are safe on disk.
        self.kept = 0

    def finish(self, jobs: int, scheduler: str | None) -> Sweep:
        """Solve the points that the checkpoint lacks."""
        began = time.perf_counter()
        try:
            self._resume()
            resumed, order = self.kept, self.grid.nested(list(self._effects))
            if pending := [index for index in order if index not in self._outcomes]:
                with Workers(self._work, jobs, scheduler) as workers:
                    lost = self._solve(workers, self._batches(pending, workers))
                    # One point that kills its worker must not take its batch with it.
                    self._solve(workers, ([index] for index in lost))
        finally:
            if self._checkpoint:
                self._checkpoint.close()
            if not self.kept:
                self.tidy()
        outcomes = [self._outcomes[index] for index in range(len(self.grid))]
        if all(isinstance(each, str) and each == outcomes[0] for each in outcomes):
            raise ModelError(*str(outcomes[0]).splitlines())
        points = (
            Point(self.grid[k], None, each) if isinstance(each, str) else Point(self.grid[k], each)
            for k, each in enumerate(outcomes)
        )
        return Sweep(self.grid.axes, points, self._notes, resumed, time.perf_counter() - began)

    def tidy(self) -> None:
        """Remove the checkpoint from the cache, now that the results are in other hands."""
        if self._checkpoint and not self._named:
            with suppress(OSError):
                self._checkpoint.path.unlink()

    def _resume(self) -> None:
        if not self._keys:
            return
        self._checkpoint = Checkpoint(self._named or cached_path(digest(self._keys)))
        try:
            self._checkpoint.open()
        except SrnError as error:
            self._go_on_without_checkpoint(error)
            return
        found = self._checkpoint.results
        self._outcomes = {k: found[key] for k, key in enumerate(self._keys) if key in found}
        self.kept = len(self._outcomes)

    def _go_on_without_checkpoint(self, error: SrnError) -> None:
        if self._named:
            raise error
        self._checkpoint = None
        self._notes.append(f"{error}; an interrupted sweep would start again")

    def _batches(self, pending: list[int], workers: Workers[Any, Any]) -> Iterator[list[int]]:
        """Neighbouring points. With curves enough for all workers, each curve stays with one."""
        outer = [name for name, effect in self._effects.items() if effect < MEASURES]
        groups = [[index] for index in pending]
        if workers.count > 1 and len(outer) < len(self._effects):
            same = groupby(pending, key=lambda k: [self.grid[k][name] for name in outer])
            curves = [list(curve) for _, curve in same]
            groups = curves if len(curves) >= workers.count else groups
        batch: list[int] = []
        for group in groups:
            batch += group
            if workers.count == 1 or len(batch) >= min(
                _BATCH_SECONDS / self._seconds_a_point, len(pending) / (4 * workers.count)
            ):
                yield batch
                batch = []
        if batch:
            yield batch

    def _solve(self, workers: Workers[Any, Any], batches: Iterable[list[int]]) -> list[int]:
        """Record the outcomes of `batches`, and give the points of those that were lost whole."""
        lost = []
        for batch, reply in workers.run(batches):
            if not isinstance(reply, Lost):
                outcomes, seconds = reply
                self._seconds_a_point = max(seconds / len(batch), 1e-6)
                for index, outcome in zip(batch, outcomes, strict=True):
                    self._record(index, outcome)
            elif len(batch) == 1:
                self._record(batch[0], reply.message)
            else:
                lost += batch
            last = point_text(self.grid[batch[-1]])
            report(f"{len(self._outcomes):,} of {len(self.grid):,} points; the last was {last}")
        return lost

    def _record(self, index: int, outcome: Result | str) -> None:
        self._outcomes[index] = outcome
        # A failure is not kept: it may have been for want of memory, so it is tried again.
        if self._checkpoint and isinstance(outcome, Result):
            try:
                self._checkpoint.add(self._keys[index], outcome)
                self.kept += 1
            except SrnError as error:
                self._go_on_without_checkpoint(error)


def _keys(family: Family, request: object) -> list[str]:
    """For each point, a digest of all that its result depends on; none if that cannot be told."""
    models = {
        key: "" if isinstance(model, ModelError) else fingerprint(model)
        for key, model in family.variants.items()
    }
    if None in models.values():
        return []
    common = version("srn-toolkit"), request
    points = (family.grid[index] for index in range(len(family.grid)))
    return [digest([common, models[family.variant(p)], sorted(p.items())]) for p in points]


def _refuse_wrong_measures(samples: Sequence[Declarations], only: Sequence[str] | None) -> None:
    """A slip in a measure would fail every point alike, so say it at once."""
    errors = []
    for model in samples:
        try:
            model.validate()
        except ModelError as error:
            if not (faults := [f for f in error.faults if f.key[:1] == ("measures",)]):
                return
            errors.append(ModelError(*faults))
            continue
        try:
            model._wanted(only)
            return
        except ModelError as error:
            errors.append(error)
    if len(set(map(str, errors))) == 1:
        raise errors[0]
