"""Cyclic imports, solved by fixed-point iteration.

Plain substitution (Tomek and Trivedi, 1991) goes on while each sweep at least halves the residual.
Otherwise pseudo-transient continuation (Kelley and Keyes, 1998) takes over: Newton's method, with
a shift that makes it follow dx/dt = F(x) - x, so that it ends where a damped iteration would.
Neither is trusted: the error is what verification can show.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from srn.errors import SrnError, ToleranceError, listing
from srn.estimate import RESOLUTION
from srn.expressions.intervals import UNKNOWN
from srn.expressions.tree import Expr
from srn.hierarchy import limits
from srn.hierarchy.calls import Call
from srn.hierarchy.evaluation import Evaluation, size
from srn.hierarchy.linear import Vector, factorised
from srn.hierarchy.schedule import Stage
from srn.hierarchy.verification import Linearisation
from srn.nets.definitions import parameter_values

Decimals: TypeAlias = NDArray[np.object_]
_SLOW_SWEEPS = 3
#: The least shift keeps the system regular where the loop's slope is 1. The most gives up.
_LEAST_SHIFT, _MOST_SHIFT, _SHIFT_FACTOR = 1e-12, 1e12, 4
#: A step is taken if its residual is as foretold, or at most this many times the last.
_PROGRESS = 0.9
#: Newton's method may stall on the nets' noise once its relative steps are this small.
_STALLED = 1e-9
#: Rates and probabilities often tend to 0, and may not cross it. They shrink by this instead.
_SHRINK = Decimal("1e-6")
#: Secants are taken across the second of these times the noise, once they span under the first.
_NOISY, _CLEAR = 10, 10_000
#: With more cuts than this only the least eigenvalue is found, by inverse iteration.
_MOST_DENSE, _POWER_STEPS = 64, 40
_TINY = Decimal(RESOLUTION)


class FixedPoint:
    """The iteration of one cycle. A later `converge` goes on from where the last one ended."""

    def __init__(self, evaluation: Evaluation, stage: Stage) -> None:
        self.evaluation, self.stage, self.cuts = evaluation, stage, stage.cuts
        imports = [evaluation.equations.imports[cut] for cut in self.cuts]
        self.imports = [scope.dotted(name) for scope, name in imports]
        self.names = [step.name for step in stage.steps if isinstance(step, Call)] or self.imports
        models = {id(scope.model): scope.model.parameters for scope, _ in imports}
        own = {model: parameter_values(parameters) for model, parameters in models.items()}
        self._x = np.array([Decimal(own[id(scope.model)].get(name, 1)) for scope, name in imports])
        self.method, self.iterations, self.residual, self.gain = "substitution", 0, 0.0, 1.0
        self.repelling = False
        #: Why its boxes are unknown, if they are. More accurate nets may yet mend that.
        self.failure: SrnError | None = None
        self._least: dict[Expr, Decimal] = {}

    def converge(self, target: float, quick: bool) -> None:
        """Iterate until the imports move by less than `target`, relatively, or by mere noise."""
        x, image = self._substitute(self._x, target)
        if _relative(x, image).max() <= target:
            found = self._examined(share=quick)
        if _relative(x, image).max() > target or self.repelling:
            # A sweep may hit an unstable point by chance, and then the start is a better guess.
            self.method, x = "Newton", self._x if self.repelling else x
            x, image, found = self._newton(x, target)
        self._x, self.residual = x, _relative(x, image, abs).max().item()
        start = f"the cyclic imports of {listing(self.names)} do not pin down a fixed point:"
        if not self.gain <= limits.GAIN:
            raise ToleranceError(
                f"{start} a change in {listing(self.imports, 3)} comes back round the cycle all "
                "but unchanged, so values far apart fit equally well"
            )
        self.failure = None
        if not found.verify(quick):
            self.evaluation.boxes |= dict.fromkeys(found.system.position, UNKNOWN)
            self.failure = ToleranceError(
                f"{start} none could be shown to lie near {self.imports[0]} = {float(x[0]):.12g}. "
                "Look for a jump or a sharp bend there"
            )

    def report(self) -> dict[str, Any]:
        """How it converged, for `Result.solver`."""
        keys = "method", "iterations", "residual", "gain"
        return {"submodels": self.names, **{key: getattr(self, key) for key in keys}}

    def _sweep(self, x: Decimals) -> Decimals:
        """F(x): what the cuts' expressions come to when the cuts hold `x`."""
        self.iterations += 1
        evaluation, held = self.evaluation, dict(zip(self.cuts, x, strict=True))
        evaluation.values |= held
        for step in self.stage.steps:
            if step not in held:
                evaluation.evaluate(step)
        image = [*map(evaluation.image, self.cuts)]
        for name, value in zip(self.imports, map(float, image), strict=True):
            if not math.isfinite(value):
                raise ToleranceError(f"the import {name}, which is on a cycle, comes to {value}")
        return np.array(image)

    def _substitute(self, x: Decimals, target: float) -> tuple[Decimals, Decimals]:
        """The fixed point, or else the best point met on the way; and its image."""
        best = x, image = x, self._sweep(x)
        slow, least = 0, _relative(x, image).max()
        while least > target and slow < _SLOW_SWEEPS:
            try:
                x, image = image, self._sweep(image)
            except SrnError:  # An overshoot, perhaps to a negative rate.
                break
            if (residual := _relative(x, image).max()) <= max(least / 2, target):
                best, least = (x, image), residual
            else:
                slow += 1
        return best

    def _newton(self, x: Decimals, target: float) -> tuple[Decimals, Decimals, Linearisation]:
        image, damping, before, failure = self._sweep(x), 0.0, math.inf, ""
        while True:
            found = self._examined()
            unit = np.array([Decimal(1).scaleb(found.system.exponents[cut]) for cut in self.cuts])
            residual, gap = ((image - x) / unit).astype(float), _relative(x, image).max()
            step = self._inverse(found, _LEAST_SHIFT)(residual)
            distance = _relative(x, x + unit * _decimals(step)).max()
            stalled = gap > before / 2 and (
                distance <= _STALLED or all(abs(residual) <= self._noise)
            )
            if not gap or distance <= target or stalled:
                return x, image, found
            while True:
                if self.iterations >= limits.ITERATIONS or damping > _MOST_SHIFT:
                    raise self._refusal(x, image, failure)
                shift = max(_LEAST_SHIFT, -2 * self._margins.real.min(), damping)
                step = self._inverse(found, shift)(residual)
                trial = x + unit * _decimals(step)
                trial = np.where((x * trial <= 0) & (x * image >= 0) & (x != 0), x * _SHRINK, trial)
                for end in map(Decimal, (0, 1)):
                    trial[abs(trial - end) < _TINY] = end
                try:
                    reached = self._sweep(trial)
                except SrnError as error:
                    failure = f".\n  Some values tried gave: {str(error).splitlines()[0]}"
                else:
                    after = ((reached - trial) / unit).astype(float)
                    missed = np.minimum(2 * abs(after - shift * step), abs(after) / _PROGRESS)
                    if all(missed <= abs(residual).max() + 2 * self._noise):
                        break
                damping = max(_SHIFT_FACTOR * shift, 1 / self.gain / _SHIFT_FACTOR)
            x, image, before, damping = trial, reached, gap, damping / _SHIFT_FACTOR

    def _examined(self, share: bool = False) -> Linearisation:
        """The slopes at the latest sweep, from which come its noise, gain and stability."""
        for _ in range(2):
            found = Linearisation.first(self.evaluation, self.stage, self._least, share)
            system, radii, noise = found.system, found.radii, found.noise
            self._positions = [system.position[cut] for cut in self.cuts]
            sure = (abs(system.middle) - system.radius).maximum(0)
            opened = np.ones((len(noise), 1))
            opened[self._positions] = 0
            factors = factorised(sure.multiply(opened).tocsc())
            assert factors  # Without its cuts the system is triangular.
            noise = noise + sure @ factors.solve(noise)
            least = system.unscaled(_CLEAR * noise, radii)
            self._least = {node: radius for node, radius in least.items() if radius > _TINY}
            if all(_CLEAR * radii[node] >= _NOISY * least for node, least in self._least.items()):
                break
        self._noise, self._margins = 2 * noise[self._positions], self._eigenvalues(found)
        self.gain = float(1 / abs(self._margins).min())
        self.repelling = bool(self._margins.real.min() < 0)
        return found

    def _inverse(self, found: Linearisation, shift: float) -> Callable[[Vector], Vector]:
        """The function that applies (I + shift - J)^-1, with J the slopes from cuts to cuts."""
        shifts = np.zeros(len(found.noise))
        shifts[self._positions] = shift
        if not (factors := factorised(found.system.middle, shifts)):
            return self._inverse(found, 2 * shift)

        def apply(vector: Vector) -> Vector:
            whole = np.zeros((len(shifts), *vector.shape[1:]))
            whole[self._positions] = vector
            return factors.solve(whole)[self._positions]

        return apply

    def _eigenvalues(self, found: Linearisation) -> NDArray[Any]:
        """Those of I - J; with many cuts, only the one nearest zero."""
        inverse, count = self._inverse(found, _LEAST_SHIFT), len(self.cuts)
        if count <= _MOST_DENSE:
            matrix = inverse(np.eye(count))
            gains = np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.array([np.inf])
            return np.asarray(1 / gains[abs(gains) >= abs(gains).max() * _LEAST_SHIFT])
        vector = 1 + np.random.default_rng(0).random(count)
        for _ in range(_POWER_STEPS):
            vector /= np.linalg.norm(vector)
            vector, last = inverse(vector), vector
        return np.array([math.copysign(1 / np.linalg.norm(vector), vector @ last)])

    def _refusal(self, x: Decimals, image: Decimals, failure: str) -> ToleranceError:
        worst = int(_relative(x, image).argmax())
        return ToleranceError(
            f"the cyclic imports of {listing(self.names)} do not converge: after {self.iterations} "
            f"iterations a sweep still takes {self.imports[worst]} from {float(x[worst]):.12g} to "
            f"{float(image[worst]):.12g}. There may be no stable fixed point; if there is, start "
            f"nearer to it by changing that parameter's own value{failure}"
        )


def _relative(x: Decimals, y: Decimals, size: Callable[[Decimal], Decimal] = size) -> Vector:
    pairs = zip(x, y, strict=True)
    return np.array([float(abs(a - b) / max(size(a), size(b), _TINY)) for a, b in pairs])


def _decimals(vector: Vector) -> Decimals:
    return np.array([*map(Decimal, vector.tolist())])
