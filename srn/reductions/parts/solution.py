"""A net's operators from the solutions of its independent parts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from srn import gradient as why
from srn.diagrams.builder import DiagramTooLargeError
from srn.errors import LimitError, ModelError
from srn.estimate import Effort, Estimate
from srn.expressions.derivatives import derivative
from srn.expressions.intervals import Interval
from srn.expressions.scalar import evaluate
from srn.expressions.tree import (
    INFINITY,
    MEANS,
    ZERO,
    Activity,
    Expr,
    Name,
    Operator,
    names_in,
    operators_in,
    rewrite,
    total,
    walk,
)
from srn.gradient import Gradient
from srn.measures.arithmetic import OperatorSolution, over_exact_time
from srn.measures.solution import Solution
from srn.reductions.parts.forms import CoupledError, Form, Forms
from srn.reductions.parts.means import ASKED, Answer, ask, chain
from srn.reductions.parts.nets import Component
from srn.reductions.parts.quadrature import UnresolvedError
from srn.reductions.parts.rewards import Parts
from srn.statespace.markings import Distribution
from srn.statespace.space import StateSpace
from srn.tables import count_text

if TYPE_CHECKING:
    from srn.reductions.parts.reduction import IndependentParts

_FOR_DERIVATIVES = Effort(1e-10, complements=True)
#: The most instants at which timers may fire, within an integral over several parts.
_MOST_INSTANTS = 100
#: A mean time is one linear system, which beats an integral over a large part if the other parts
#: multiply its markings by little.
_LARGE, _LITTLE_MORE = 300, 30
#: With timers, each time in an integral is a solve of its own. So few markings go together instead.
_FEW, _ROUGH = 100, Effort(1e-3)
#: An operator is cut to so many characters in a message.
_SHOWN = 60


class _Together(NamedTuple):
    """An operator that one net answers, and the reason if that is a net of several parts."""

    component: Component
    operator: Expr
    reason: str = ""


class PartsSolution(OperatorSolution):
    """`solutions` are those of the components of `split`, and last that of the whole net."""

    has_distributions = True

    def __init__(
        self, split: IndependentParts, values: Mapping[str, float], solutions: Sequence[Solution]
    ) -> None:
        self.values, self._split, self._solutions = values, split, solutions
        self._reader, self._forms = split.reader, Forms(split, values, solutions)
        self._routes: dict[Operator, _Together | Form] = {}
        self._opened: dict[Operator, Expr] = {}
        self._originals: dict[Operator, Operator] = {}
        self._combined_answers: dict[tuple[Operator, Effort], Answer] = {}
        self._used = dict.fromkeys(component.number for component in split.singles)
        self._methods: dict[str, None] = {}
        self._drifts: dict[int, bool] = {}

    @property
    def cut(self) -> bool:
        return any(self._solutions[number].cut for number in self._used)

    @property
    def states(self) -> int:
        return sum(self._solutions[n].states for n in self._used) if self.cut else self._product

    @cached_property
    def _product(self) -> int:
        return math.prod(
            self._solutions[component.number].states for component in self._split.singles
        )

    def space(self) -> StateSpace:
        return self._solutions[-1].space()

    def distribution(self, tolerance: float) -> Distribution:
        return self._solutions[-1].distribution(tolerance)

    def enclose(self, measures: Mapping[str, Expr], effort: Effort) -> dict[str, Interval]:
        try:
            return super().enclose({n: self._open(e) for n, e in measures.items()}, effort)
        except ModelError as error:
            if not any(key.startswith(ASKED) for f in error.faults for key in f.key[1:2]):
                raise
            *others, last = measures  # A part has found a fault. Find the measure that has it.
            for name in others:
                self.enclose({name: measures[name]}, effort)
            raise type(error)(*(replace(f, key=("measures", last)) for f in error.faults)) from None

    def gradient(self, measure: Expr) -> Gradient:
        return super().gradient(self._open(measure))

    def cancels(self, measure: Expr, effort: Effort) -> bool:
        def known_well(operator: Operator) -> bool:
            self.answer([operator], effort)
            if isinstance(route := self._route(operator), _Together):
                return self._solutions[route.component.number].cancels(route.operator, effort)
            return self._combined_answers[operator, effort].known_well

        return all(map(known_well, operators_in(self._open(measure))))

    def prepare(self, operator: Operator) -> None:
        self._route(operator)

    def answer(self, operators: Sequence[Operator], effort: Effort) -> list[Interval]:
        found: dict[Operator, Interval] = {}
        batches: dict[int, dict[Operator, _Together]] = {}
        for operator in operators:
            if isinstance(route := self._route(operator), Form):
                try:
                    if (key := (operator, effort)) not in self._combined_answers:
                        self._combined_answers[key] = self._value(operator, route, effort)
                    interval = self._combined_answers[key].interval
                    found[operator] = over_exact_time(interval, operator, self.values)
                    continue
                except (CoupledError, DiagramTooLargeError, UnresolvedError) as error:
                    reason = str(error) or "it varies too quickly to be integrated"
                    route = self._routes[operator] = self._together(operator, reason)
            batches.setdefault(route.component.number, {})[operator] = route
        for number, batch in batches.items():
            self._used[number] = None
            with self._explained(*next(iter(batch.items()))):
                answers = ask(self._solutions[number], [r.operator for r in batch.values()], effort)
            found |= zip(batch, answers, strict=True)
        return [found[operator] for operator in operators]

    def operator_gradient(self, operator: Operator) -> Gradient:
        found, effort = Gradient(), _FOR_DERIVATIVES
        if isinstance(form := self._route(operator), _Together):
            inner = self._solutions[form.component.number].gradient(form.operator)
            chain(found, inner, form.component.parameters, Estimate(1, 0))
            return found
        time = operator.arguments.get("time", INFINITY)
        if operator.op not in ("accumulated", "time_to"):
            found = form.mean.gradient(time, self._time(operator), effort)
        elif names := self._split.parameters_behind(operator):
            if self._timers(self._reader.parts(operator)):  # The jumps move with the delays.
                return Gradient(dict.fromkeys(names, 0.0), dict.fromkeys(names, math.inf))
            found = form.mean.integrated_gradient(names, effort)
            if operator.op == "accumulated" and names_in(time):
                value, error = form.mean.at(self._time(operator), effort).interval.rounded()
                last = Gradient({"": value}, {"": error})
                for name in names_in(time):
                    found.chain(name, last, "", *self.estimate(derivative(time, Name(name))))
        for name in (name for name in names_in(form.expr) if name in self.values):
            try:
                if (mean := form.of(derivative(form.expr, Name(name)))) is None:
                    found.undefined[name] = why.CORNER
                elif mean.diagram.terminals.any():
                    slope = self._value(operator, form._replace(mean=mean), effort)
                    found.add(name, *slope.interval.rounded())
            except (DiagramTooLargeError, UnresolvedError):
                found.add(name, 0.0, math.inf)
        return found

    def obstacles(self) -> Mapping[str, str]:
        return self._obstacles

    def account(self) -> dict[str, Any]:
        accounts = [self._solutions[number].account() for number in self._used]
        methods = [*{m: None for account in accounts for m in account.get("methods", ())}]
        done = f"{len(self._split.singles):,} independent parts"
        done = done if self.cut else f"{count_text(self.states)} markings as {done}"
        reasons = (r.reason for r in self._routes.values() if isinstance(r, _Together))
        together = ["some solved together"] * any(reasons)
        methods += self._methods
        return {
            "summary": "; ".join([done, *together, *methods]),
            "methods": methods,
            "parts": len(self._split.singles),
            **{
                key: sum(account.get(key, 0) for account in accounts)
                for key in ("vanishing", "edges", "explore_seconds")
            },
        }

    def notes(self) -> list[str]:
        return [note for number in self._used for note in self._solutions[number].notes()]

    @cached_property
    def _obstacles(self) -> dict[str, str]:
        nothing, found = 0 * Operator("at", ZERO, ZERO), dict[str, str]()
        known = {number: self._solutions[number] for number, *_ in self._split.singles}
        reasons = {number: part.gradient(nothing).undefined for number, part in known.items()}
        for number, _, names in self._split.singles:
            found |= {names.get(name, name): reason for name, reason in reasons[number].items()}
        return found

    def _open(self, measure: Expr) -> Expr:
        """`measure` in operators that read as few parts as its form allows."""

        def leaf(node: Expr) -> Expr:
            if not isinstance(node, Operator):
                return node
            if node not in self._opened:
                plain = self._reader.written_out(node)
                assert isinstance(plain, Operator)
                self._opened[node], self._originals[plain] = plain, node
                finite = node.op == "accumulated" and self._time(node) < math.inf
                if (finite or node.op in ("steady", "at")) and not self._reader.facts(plain).opaque:
                    self._opened[node] = self._reader.opened(
                        plain, lambda parts: not (finite or self._in_phase(plain, parts))
                    )
            return self._opened[node]

        return rewrite(measure, leaf, into_operators=False)

    def _time(self, operator: Operator) -> float:
        return evaluate(operator.arguments.get("time", INFINITY), self.values)

    def _route(self, operator: Operator) -> _Together | Form:
        if operator not in self._routes:
            try:
                self._routes[operator] = self._form(operator) or self._together(operator)
            except (CoupledError, DiagramTooLargeError) as error:
                self._routes[operator] = self._together(operator, str(error))
        return self._routes[operator]

    def _form(self, operator: Operator) -> Form | None:
        facts, op, argument = self._reader.facts(operator), operator.op, operator.args[-1]
        if len(facts.parts) < 2:
            return None
        if not (time := self._time(operator)) >= 0:
            raise ModelError(f"{op}() needs a time of 0 or more, not {time:g}")
        if facts.opaque:
            raise CoupledError("a Python function may read any place")
        if op not in MEANS:
            raise CoupledError("its distribution does not follow from theirs")
        if op == "until" or (op == "accumulated" and time == math.inf):
            raise CoupledError("it is a total with no fixed end")
        if len(operator.args) > 2:
            raise CoupledError("it is a race between two conditions")
        sizes = [self._solutions[self._split.singles[k].number].states for k in facts.parts]
        if (
            op == "time_to"
            and max(sizes) > _LARGE
            and math.prod(sizes) <= _LITTLE_MORE * max(sizes)
        ):
            return None
        if op == "accumulated" and (timed := self._timers(facts.parts)):
            firings = {
                Activity("fires", t.name) for part in timed for t in self._split.timers[part]
            }
            if firings.intersection(walk(argument)):
                raise CoupledError("it counts the firings of a delay")
            if math.prod(sizes) <= _FEW and self._solves_together(operator):
                return None
        if op in ("reached", "time_to"):
            form = self._forms.passage(argument, survival=op == "time_to")
            self._used |= dict.fromkeys(v.component.number for v in form.variables)
        elif self._in_phase(operator, facts.parts):
            raise CoupledError("the timers of its parts may stay in step for ever")
        else:
            form = (self._forms.frequency if op == "frequency" else self._forms.reward)(argument)
        return form

    def _solves_together(self, operator: Operator) -> bool:
        """Whether the delays of its parts keep to the patterns that one net can be solved for."""
        component, translated, _ = self._together(operator)
        try:
            ask(self._solutions[component.number], [translated], _ROUGH)
        except ModelError:
            return False
        return True

    def _together(self, operator: Operator, reason: str = "") -> _Together:
        facts = self._reader.facts(operator)
        if not facts.opaque and (component := self._split.component(facts.parts)):
            return _Together(component, component.translated(operator), reason)
        whole = Component(len(self._solutions) - 1, {}, {})
        return _Together(whole, self._originals.get(operator, operator), reason)

    @contextmanager
    def _explained(self, operator: Operator, route: _Together) -> Iterator[None]:
        try:
            yield
        except LimitError as error:
            if not route.reason:
                raise
            shown = str(self._originals.get(operator, operator))
            shown = shown if len(shown) <= _SHOWN else f"{shown[:_SHOWN]}..."
            start = f"{shown} needs its parts solved together, since {route.reason}; but "
            raise LimitError(
                *(replace(f, message=start + f.message) for f in error.faults)
            ) from None

    def _value(self, operator: Operator, form: Form, effort: Effort) -> Answer:
        self._methods["decision diagram"] = None
        time, parts = self._time(operator), self._reader.parts(operator)
        if operator.op not in ("accumulated", "time_to"):
            return form.mean.at(time, effort)
        if not time:
            return Answer(Interval.around(0), True)
        self._methods["quadrature"] = None
        if operator.op == "accumulated":
            return form.mean.accumulated(self._instants(parts, time), form.fastest, effort)
        if self._timers(parts):
            raise CoupledError("timers make its survival function jump")
        lives, known = {}, dict[tuple[int, Expr], Estimate]()
        for column, (component, cause) in form.passages.items():
            if (
                key := (component.number, Operator("time_to", component.translated(cause)))
            ) not in known:
                finest = Effort(effort.tolerance / 8)
                known[key] = ask(self._solutions[key[0]], [key[1]], finest)[0].rounded()
            if known[key].value < math.inf:
                lives[column] = known[key]
        if not lives and all(self._may_never(cause, effort) for cause in form.lasting):
            return Answer(Interval.around(math.inf), True)
        return form.mean.lifetime(lives, form.fastest, effort)

    def _may_never(self, cause: Expr, effort: Effort) -> bool:
        """Whether a cause that nothing undoes may never hold."""
        mean = self._forms.reward(~cause).mean
        low, high = mean.at(math.inf, effort).interval
        if low <= 0 < high:
            raise CoupledError("its chance of never ending is out of range")
        return low > 0

    def _timers(self, parts: Parts) -> list[int]:
        return [part for part in self._split.timers if part in parts]

    def _in_phase(self, operator: Operator, parts: Parts) -> bool:
        """Whether periodic timers may keep some of the parts in step, in the long run."""
        if len(timed := self._timers(parts)) < 2 or self._time(operator) < math.inf:
            return False
        return sum(not self._drifts_off(part) for part in timed) > 1

    def _drifts_off(self, part: int) -> bool:
        """Whether a part can always come to a marking with no timer running, and so forgets time.

        With one timer at a time, every path of its graph can happen.
        """
        component = self._split.singles[part]
        if component.number not in self._drifts:
            running = total(Activity("enabled", timer.name) for timer in self._split.timers[part])
            space = self._solutions[component.number].space()
            counts = space.reward(component.translated(running))[0]
            drifts = counts.max() < 2 and space.rates.reachable(counts == 0, True).all()
            self._drifts[component.number] = bool(drifts)
        return self._drifts[component.number]

    def _instants(self, parts: Parts, end: float) -> list[float]:
        """0, `end`, and between them each sum of the fixed delays of one part."""
        found = {0.0, end}
        for part in self._timers(parts):
            delays = [timer.delay for timer in self._split.timers[part] if timer.delay]
            if any(delay.kind != "deterministic" for delay in delays):
                raise CoupledError("it has a delay that is neither fixed nor phase-type")
            steps, own, new = {d.numbers(self.values)[0] for d in delays}, {0.0}, {0.0}
            while new := {t + step for t in new for step in steps if t + step < end} - own:
                own |= new
                if len(found | own) > _MOST_INSTANTS:
                    raise CoupledError(f"its timers fire at over {_MOST_INSTANTS} instants")
            found |= own
        return sorted(found)
