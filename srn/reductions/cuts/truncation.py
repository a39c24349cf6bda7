"""Truncation: explore the likeliest markings, and more of them until the error is small enough."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError, listing
from srn.estimate import RESOLUTION, TINY, Effort
from srn.expressions.intervals import Interval
from srn.expressions.precise import CONTEXT
from srn.expressions.tree import ONE, Activity, Expr, Operator, apply, rewrite, total
from srn.native import clock, memory
from srn.native.arguments import Floats
from srn.nets.firing import marking_text
from srn.reductions.cuts.beyond import Beyond, distances
from srn.reductions.cuts.chains import InLongRun, InTime, Terms, Truncated, UpToTarget, time_of
from srn.reductions.cuts.drift import Drift
from srn.reductions.cuts.exact import targets_of
from srn.reductions.cuts.ranges import Box, box_of, ranges
from srn.statespace.likeliest import MOST_EDGES, LikeliestFirst
from srn.statespace.returns import Stray
from srn.statespace.rule import Rule
from srn.statespace.walks import Walker

#: The first set has so many markings, and each later one so many times more.
FIRST_MARKINGS, _GROWTH = 64, 2
#: If the error need not fall below this share, a set grows by what seems needed, within limits.
_ONE_LAYER, _LEAST_GROWTH, _MOST_GROWTH = 0.01, 1.25, 8
#: The share of the error that the rest of that layer may take. The next layer needs the most.
_LAYER_SHARE = 0.2
#: Without `max_states`, no set is larger than this, and none is begun after so many seconds.
_USUAL_MARKINGS, _USUAL_EDGES, _PATIENCE_SECONDS = 2**22, 2**26, 40
#: The patience is less while no digit is known.
_BLIND_SECONDS = 15
_BYTES_AN_EDGE, _BYTES_A_MARKING = 90, 400
#: A net that is slow to converge is checked for growth at so many markings, and so many times more.
_FIRST_CHECK, _CHECK_FACTOR = 1000, 32
#: An estimate is multiplied by this. It must also fall to this share of the one before it.
_SAFETY, _LEAST_FALL = 1.5, 0.9
#: What is left out may take so many times the effort's tolerance, which leaves room for it.
_SHARE = 2.0
#: With a larger relative error than this, no digit is known.
_NO_DIGIT = 0.05


class Answer(NamedTuple):
    """An operator's `interval`, the `error` of the cut in it, and whether that is a `bound`."""

    interval: Interval
    error: float
    size: float
    bound: bool


class Truncation:
    """One net on a growing set of markings, for the operators that a `kind` of chain answers.

    `obstacle` is why the net is not explored whole.
    """

    def __init__(
        self,
        rule: Rule,
        values: Mapping[str, float],
        kind: type[Truncated],
        max_states: int | None,
        obstacle: LimitError,
    ) -> None:
        self._rule, self._values, self._kind = rule, values, kind
        self._max_states, self._obstacle = max_states, obstacle
        self._explorer = LikeliestFirst(rule, values)
        self._earlier: Truncated | None = None
        self._beyond: Beyond | None = None
        self._drift: Drift | None = None
        self._surveyed: Truncated | None = None
        self._next_check, self._seconds = _FIRST_CHECK, 0.0
        self.explore_seconds = 0.0
        self.chain = self._explored(FIRST_MARKINGS)

    def answer(self, operators: Sequence[Operator], effort: Effort) -> dict[Operator, Answer]:
        """The operators, within `effort` if the set can grow large enough."""
        while True:
            began = clock.seconds(), time.process_time()
            answers = self._answers(operators, effort)
            short = [op for op, a in answers.items() if not self.will_do(op, a, effort)]
            due = self.chain.size >= self._next_check and self._kind is not InTime
            blind = [op for op in short if not answers[op].error < _NO_DIGIT * answers[op].size]
            last = not short or not self._has_room(_BLIND_SECONDS if blind else _PATIENCE_SECONDS)
            unsure = [op for op, answer in answers.items() if not answer.bound]
            unsure = unsure or blind * (self._kind is UpToTarget)
            if unsure and (last or (due and blind)) and self._surveyed is not self.chain:
                self._survey(unsure)
                if not last and self._beyond and self._beyond.stray:
                    self._beyond = None  # The set may simply be too small to be found again.
            elif last:
                self._refuse_unknown(answers, blind)
                return answers
            else:
                self._grow(
                    short,
                    min(self._allowed(op, answers[op], effort) / answers[op].error for op in short),
                )
            self._seconds += min(clock.seconds() - began[0], time.process_time() - began[1])

    def _answers(self, operators: Sequence[Operator], effort: Effort) -> dict[Operator, Answer]:
        found = dict(zip(operators, self._unconfirmed(self.chain, operators, effort), strict=True))
        unsure = [op for op in operators if not found[op].bound]
        earlier = self._unconfirmed(self._earlier, unsure, effort) if self._earlier else []
        for k, operator in enumerate(unsure):
            now = found[operator]
            lost = not earlier or (self._beyond is not None and self._beyond.stray is not None)
            found[operator] = now._replace(error=math.inf if lost else _confirmed(now, earlier[k]))
        return {op: a._replace(interval=_widened(a.interval, a.error)) for op, a in found.items()}

    def _unconfirmed(
        self, chain: Truncated, operators: Sequence[Operator], effort: Effort
    ) -> list[Answer]:
        """Answers whose intervals have yet to be widened by their errors."""
        pairs = zip(operators, chain.terms(operators, effort), strict=True)
        return [self._from_terms(chain, operator, terms) for operator, terms in pairs]

    def _from_terms(self, chain: Truncated, operator: Operator, terms: Terms) -> Answer:
        if not (terms.lost or terms.flux):
            return Answer(terms.inside, 0.0, terms.size, True)
        if self._drift and chain is self.chain and isinstance(chain, InLongRun):
            error = self._drift.error(chain, self._outside(operator), terms)
            if math.isfinite(error):
                return Answer(terms.inside, max(error, TINY), terms.size, True)
        low, high = self._range(operator)
        beyond, bound = self._beyond, math.isfinite(high - low) and not terms.flux
        if math.isinf(high - low):
            reach = float(abs(chain.reward(operator)[0]).max())
            if beyond:
                if chain is self.chain:  # The last set's estimate must not gain by hindsight.
                    reach = beyond.reach(self._outside(operator), reach)
                if beyond.growth:
                    reach *= math.exp(min(beyond.growth * self._time(operator), -math.log(TINY)))
            reach = min(reach or 1.0, 1 / TINY)  # What was never seen may yet be there.
            low, high = max(low, -reach), min(high, reach)
        away = (
            terms.flux * (beyond.time if beyond else 0) * max(high - terms.mean, terms.mean - low)
        )
        shift = Decimal(terms.lost * (low + high) / 2)
        inside = Interval(*(CONTEXT.add(end, shift) for end in terms.inside))
        return Answer(
            inside, terms.lost * (high - low) / 2 + terms.detour + away, terms.size, bound
        )

    def will_do(self, operator: Operator, answer: Answer, effort: Effort) -> bool:
        """Whether the cut takes no more than its share of the tolerance."""
        return not answer.error or answer.error <= self._allowed(operator, answer, effort)

    def _allowed(self, operator: Operator, answer: Answer, effort: Effort) -> float:
        scale = answer.size
        if effort.complements and operator.op not in ("time_to", "until", "frequency"):
            top = self._range(operator)[1] * (
                self._time(operator) if operator.op == "accumulated" else 1
            )
            if math.isfinite(top) and answer.interval.finite:
                scale = min(
                    scale, abs(float(CONTEXT.subtract(Decimal(top), answer.interval.middle)))
                )
        return max(_SHARE * effort.tolerance * scale, RESOLUTION / 10)

    def _refuse_unknown(self, answers: dict[Operator, Answer], blind: list[Operator]) -> None:
        if self._beyond and self._beyond.stray and not all(a.bound for a in answers.values()):
            raise self._astray(self._beyond.stray)
        for operator in blind:
            if answers[operator].error > RESOLUTION:
                raise LimitError(
                    f"the likeliest {self.chain.size:,} states give no digit of {operator.op}(), "
                    f"and a larger --max-states would try more; as for the whole, {self._obstacle}"
                )

    def _has_room(self, seconds: float = math.inf) -> bool:
        explorer = self._explorer
        if explorer.done == explorer.found or not self._fits(_GROWTH * explorer.done):
            return False
        if self._max_states is not None:
            return explorer.done < self._max_states
        within = explorer.done < _USUAL_MARKINGS and explorer.edges < _USUAL_EDGES
        return within and self._seconds < seconds

    def _fits(self, markings: int) -> bool:
        edges = self._explorer.edges / self._explorer.done
        return memory.fits(markings * (_BYTES_A_MARKING + _BYTES_AN_EDGE * edges))

    def _grow(self, operators: Sequence[Operator], fall: float) -> None:
        """Explore more, in the hope that the error will `fall` to this share."""
        chain, done = self.chain, self._explorer.done
        flows = chain.outflow(chain.occupancy(operators)) + chain.space.initial[chain.size :]
        if self._beyond and (stray := self._beyond.stray):
            frontier = chain.space.markings[chain.size :]
            flows[distances(frontier, stray.marking).argmin()] = flows.max()
        self._explorer.prefer(flows)
        # Where the frontier is wide, one more layer may do. Its flows tell how much of it.
        rising = np.cumsum(np.sort(flows))
        layer = len(flows) - int(rising.searchsorted(rising[-1] * fall * _LAYER_SHARE))
        markings = _GROWTH * done
        if fall > _ONE_LAYER and len(flows) > done:
            markings = int(np.clip(done + layer, _LEAST_GROWTH * done, _MOST_GROWTH * done))
        markings = markings if self._fits(markings) else _GROWTH * done
        self._earlier = None  # Give its memory back first.
        self._earlier, self.chain = chain, self._explored(markings)
        if self._beyond and (stray := self._beyond.stray):
            inside = self.chain.space.markings[: self.chain.size]
            self._beyond = self._beyond if distances(inside, stray.marking).min() else None

    def _explored(self, markings: int) -> Truncated:
        began, most = time.perf_counter(), self._max_states
        space = self._explorer.grown(
            min(markings, most or markings), MOST_EDGES if most else _USUAL_EDGES
        )
        while not space.inside:  # All of them are vanishing.
            if not self._has_room():
                raise self._obstacle
            space = self._explorer.grown(_GROWTH * self._explorer.done, _USUAL_EDGES)
        chain = self._kind(space)
        self.explore_seconds += time.perf_counter() - began
        return chain

    def _survey(self, operators: Sequence[Operator]) -> None:
        def arrived(marking: Floats) -> bool:
            """Whether a dead marking ends the operator, or else leaves its value finite."""
            if self._kind is not UpToTarget:
                return True
            done = apply("or", *targets_of(operators[0]), self._outside(operators[0]) == 0)
            return self._rule.value(done, self._values, marking.tolist()) == 1

        chain, returns = self.chain, self._kind is not InTime
        if isinstance(chain, InLongRun) and self._drift is None:
            self._drift = Drift.find(chain, self._box)
            if self._drift:
                return
        regions = chain.regions(operators)
        self._beyond = Beyond(chain, regions, self._walker, arrived if returns else None)
        self._surveyed, self._next_check = chain, _CHECK_FACTOR * max(chain.size, _FIRST_CHECK)
        if (stray := self._beyond.stray) and (
            stray.growing or distances(chain.space.markings[:1], stray.marking) > self._most
        ):
            raise self._astray(stray)

    def _astray(self, stray: Stray) -> LimitError:
        places = self._rule.places
        if growing := listing(places[p] for p in stray.growing):
            problem = f"the net is unbounded and unstable: tokens grow for ever in {growing}"
        else:
            marking = marking_text(places, stray.marking.astype(np.int64).tolist())
            problem = (
                "the net is unbounded or too big, and may be unstable: it was not seen to come "
                f"back from {marking}"
            )
        return LimitError(
            f"{problem}. Bound such places with a capacity, an inhibitor arc or a guard, or "
            "ask for measures up to a time, such as at()"
        )

    @property
    def _most(self) -> int:
        return self._max_states or _USUAL_MARKINGS

    @cached_property
    def _walker(self) -> Walker:
        return Walker(self._rule, self._values)

    @cached_property
    def _box(self) -> Box:
        return box_of(self._rule, self._values)

    def _time(self, operator: Operator) -> float:
        return time_of(operator, self._values)

    def _range(self, operator: Operator) -> tuple[float, float]:
        """The least and the most that `operator` can earn in a marking."""
        if operator.op == "reached":
            return 0.0, 1.0
        reward = operator.arguments.get("reward", self._outside(operator))
        low, high = ranges([reward], self._values, self._box)[0]
        return 0.0 if operator.op == "frequency" else float(low), float(high)

    def _outside(self, operator: Operator) -> Expr:
        """About what `operator` earns in a marking, from that marking alone."""
        commands = self._rule.commands
        jumps = [c.intensity for c in commands if not c.transition.immediate]

        def leaf(node: Expr) -> Expr:
            if not isinstance(node, Activity):
                return node
            own = [commands[t] for t in commands.members(node.transition)]
            return total(
                jumps if any(c.transition.immediate for c in own) else (c.intensity for c in own)
            )

        if operator.op == "frequency":
            return total(jumps)
        return rewrite(operator.arguments.get("reward", ONE), leaf)


def _confirmed(now: Answer, earlier: Answer) -> float:
    """An estimated error, raised if the same estimate fell short for the last set."""
    if now.error < RESOLUTION / 100:
        return _SAFETY * now.error
    if not now.error < _LEAST_FALL * earlier.error:
        return math.inf
    a, b = now.interval, earlier.interval
    change = float(max(CONTEXT.subtract(a.low, b.high), CONTEXT.subtract(b.low, a.high)))
    return _SAFETY * now.error * max(1, change / (earlier.error - now.error))


def _widened(interval: Interval, error: float) -> Interval:
    low, high = interval
    return Interval(CONTEXT.subtract(low, Decimal(error)), CONTEXT.add(high, Decimal(error)))
