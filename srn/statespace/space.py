"""The state space: all that the solver knows of a net."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from srn.errors import ModelError
from srn.expressions.printer import number_text
from srn.expressions.tree import Activity, Expr, Name, names_in
from srn.markov.rates import Rates, Words, code_of
from srn.native import memory
from srn.native.arguments import Flags, Floats, Indices
from srn.native.kernel import Kernel
from srn.statespace.exploration import Exploration
from srn.statespace.markings import Markings
from srn.statespace.rule import function_fault
from srn.statespace.vanishing import Elimination


class StateSpace:
    """The Markov chain on a net's tangible `markings`: its `rates`, its start and its rewards."""

    def __init__(self, found: Exploration, elimination: Elimination | None = None) -> None:
        #: For views of the graph and for derivatives. Solving does not read it.
        self.exploration = found
        self.values = found.values
        self._given = elimination

    def __len__(self) -> int:
        return self.exploration.states

    @cached_property
    def elimination(self) -> Elimination:
        """How the vanishing markings are passed."""
        return self._given or Elimination(self.exploration)

    @property
    def markings(self) -> Markings:
        """The marking of each state."""
        return self.exploration.tangible_markings

    @property
    def rates(self) -> Rates:
        """The rates between states."""
        return self.elimination.rates

    @property
    def initial(self) -> Floats:
        """The probability of starting in each state."""
        return self.elimination.initial

    @property
    def relative_error(self) -> float:
        """What rounding may have left in the rates."""
        program = self.exploration.rule.program
        return self.elimination.relative_error + program.relative_error(self.values)

    @property
    def size(self) -> dict[str, int]:
        """How many vanishing markings and firings were explored."""
        found = self.exploration
        return {"vanishing": len(found) - len(self), "edges": found.edges.edges}

    def with_values(self, values: Mapping[str, float]) -> StateSpace | None:
        """The space for other parameters, or None if it has to be explored again."""
        if (found := self.exploration.with_values(values)) is None:
            return None
        return StateSpace(
            found, self.elimination if found.edges is self.exploration.edges else None
        )

    def reads(self, expr: Expr) -> list[str]:
        """The parameters that a reward may depend on, beside those in the rates."""
        rule = self.exploration.rule
        used = names_in(rule.commands.written_out(expr))
        opaque = rule.reward_code(expr).program.functions
        return [name for name in self.values if opaque or name in used]

    def reward(self, expr: Expr) -> tuple[Floats, float]:
        """The value of `expr` in each state, and its relative error."""
        found = self.exploration
        if isinstance(expr, Name) and expr.name in self.markings.positions:
            return self.markings.tokens(expr.name).astype(np.float64), 0.0
        if isinstance(expr, Activity) and expr.op == "fires":
            return self._activity(expr, everywhere=False)
        values, error = self._evaluated(expr, everywhere=False)
        for state in np.flatnonzero(~np.isfinite(values))[:1]:
            value, marking = values[state], str(self.markings[state])
            program = found.rule.reward_code(expr).program
            if program.raised and np.isnan(value):
                raise function_fault(program, marking, ())
            raise ModelError(
                f"'{expr}' is {'undefined' if np.isnan(value) else number_text(value)} in "
                f"the marking {marking}; write 'a if condition else b' to leave it out"
            )
        return values, error

    def holds_in_passing(self, condition: Expr) -> bool:
        """Whether `condition` holds in some vanishing marking."""
        found = self.exploration
        if len(self) == len(found) or found.rule.reward_code(condition).activities:
            return False
        return bool((abs(self.everywhere(condition)[found.vanishing]) > 0).any())

    def everywhere(self, expr: Expr) -> Floats:
        """`expr` in each marking, vanishing ones too. It may be undefined in some."""
        return self._evaluated(expr, everywhere=True)[0]

    def _evaluated(self, expr: Expr, everywhere: bool) -> tuple[Floats, float]:
        found, code = self.exploration, self.exploration.rule.reward_code(expr)
        markings = found.markings if everywhere else self.markings
        n, error = len(markings), code.program.relative_error(self.values)
        memory.require(8 * n * (1 + len(code.activities)), f"the rewards of {n:,} states")
        columns = np.empty((len(code.activities), n))
        for column, activity in zip(columns, code.activities, strict=True):
            column[:], own = self._activity(activity, everywhere)
            error = max(error, own)
        return code.values(markings, self.values, columns), error

    def _activity(self, activity: Activity, everywhere: bool) -> tuple[Floats, float]:
        """`dead()` or `fires(T)` in each state or in each marking, and its relative error."""
        found = self.exploration
        passed = found.vanishing & (not everywhere)
        if activity.op == "dead":
            return found.dead[~passed].astype(np.float64), 0.0
        counted = found.rule.counted(activity.transition)
        if len(self) == len(found) or not (counted & found.rule.immediate).any():
            return counted_rates(found, counted, passed), 0.0
        rates = counted_rates(found, counted)
        to_come = self.elimination.earned(rates)
        rates += found.edges.into(to_come.values)
        rates[found.vanishing] = 0
        return rates[~passed], to_come.worst(None)


def counted_rates(found: Exploration, counted: Flags, passed: Flags | None = None) -> Floats:
    """The rates or weights of the `counted` transitions, summed for each marking not `passed`."""
    n = len(found)
    kept = np.ones(n, np.bool_) if passed is None else ~passed
    rates = np.empty(np.count_nonzero(kept))
    _sum_counted(n, found.edges.words, found.transitions, counted, kept, rates)
    return rates


@Kernel
def _sum_counted(
    n: int, rows: Words, transitions: Indices, counted: Flags, kept: Flags, out: Floats
) -> None:
    done = 0
    for i in range(n):
        if kept[i]:
            total = 0.0
            for e in range(rows.offsets[i], rows.offsets[i + 1]):
                code = code_of(rows, e)
                total += rows.rates[code] * counted[transitions[code]]
            out[done] = total
            done += 1
