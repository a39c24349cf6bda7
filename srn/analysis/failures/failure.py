"""The failure of one block or gate: its modules, and the probability of each part and module."""

from __future__ import annotations

import decimal
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations
from typing import Any, NamedTuple

from srn.diagrams.diagram import Bounded
from srn.diagrams.structure import Module, Structure
from srn.errors import Fault, LimitError, ModelError, listing, located
from srn.estimate import ROUNDING
from srn.expressions.aggregates import mentioned
from srn.expressions.intervals import Interval, enclose_one
from srn.expressions.precise import CONTEXT
from srn.expressions.tree import ONE, ZERO, Expr, ExprLike, Name, Operator, as_expr, names_in
from srn.hierarchy import limits
from srn.hierarchy.chances import bounded, intervals
from srn.hierarchy.logic import Leaf, Logic, too_large
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import COMPOSITES
from srn.hierarchy.operators import is_part
from srn.hierarchy.outcomes import in_top_names
from srn.hierarchy.parts import Parts, Thing, complemented
from srn.hierarchy.scopes import Scope
from srn.model import Model, resolve
from srn.solving import solve

#: The probabilities of being inactive and active, by node.
Chances = dict[int, list[Interval]]
NEVER, ALWAYS = Interval.around(0), Interval.around(1)


class _Subject(NamedTuple):
    """A block or gate, and the operator that gives its parts' probabilities if it needs one."""

    thing: Thing
    moment: Operator | None


class Failure:
    """That a gate occurs, or that a block does not work. Its `parts` are named by node."""

    def __init__(self, model: Hierarchy, of: ExprLike | None, options: Mapping[str, Any]) -> None:
        top, parts = Scope(model), Parts()
        self.thing, moment = _chosen(parts, top, of)
        logic = Logic(parts, top, unfolded=True, moment=moment)
        root = logic.literal(self.thing.scope, self.thing.expr) ^ (self.thing.kind == "blocks")
        logic.group()
        self.name = self.thing.name
        self.parts, self.groups = _labels(logic.leaves), logic.groups
        self._members: dict[int, list[int]] = {}
        for node, group in logic.groups.items():
            self._members.setdefault(group, []).append(node)
        self._cells: dict[int, list[Interval]] = {}
        self.chances: Chances = {0: [ALWAYS, NEVER]}
        self.notes = [*self._solve(model, logic, options), *parts.notes()]
        root = logic.circuit.substituted(root, self._settled(logic) | self._merged())
        self.structure = Structure(logic.circuit, root, self.groups)
        for node, module in self.structure.modules.items():
            given = self.weights(module, self.chances)
            self.chances[node] = intervals(module.diagram.probabilities(given))
        self.probability = self.chances[self.structure.top][not self.structure.at_rest]

    def weights(self, module: Module, chances: Chances) -> Bounded:
        """The probabilities of the values of a module's variables."""
        return row([cell for nodes in module.variables for cell in self.cells(nodes, chances)])

    def cells(self, nodes: list[int], chances: Chances) -> list[Interval]:
        """The joint distribution of one node, or of some parts of one group."""
        if nodes[0] not in self.groups:
            return chances[nodes[0]]
        group, found = self.groups[nodes[0]], [NEVER] * 2 ** len(nodes)
        bits = [self._members[group].index(node) for node in nodes]
        for value, cell in enumerate(self._cells[group]):
            own = sum((value >> bit & 1) << i for i, bit in enumerate(bits))
            found[own] = plus(found[own], cell)
        return found

    def _solve(self, model: Hierarchy, logic: Logic, options: Mapping[str, Any]) -> tuple[str, ...]:
        """Find the probabilities of the parts, and give the notes that come with them."""
        pairs, cells = {}, {}
        for node, leaf in logic.leaves.items():
            if leaf.thing.kind == "condition":
                raise ModelError(
                    f"'{self.name}' is a condition on markings; say when, as in "
                    f"--of 'steady({self.name})' or --of 'at(100, {self.name})'"
                )
            expr = in_top_names(leaf.thing.scope, leaf.thing.expr)
            pairs[node] = [expr, 1 - expr] if leaf.negated ^ leaf.inverted else [1 - expr, expr]
        for group, nodes in self._members.items():
            if len(nodes) > limits.JOINT_PARTS:
                message = f"at most {limits.JOINT_PARTS} parts may be joint in one submodel"
                raise LimitError(Fault(message, logic.leaves[nodes[0]].key))
            cells[group] = logic.cells(nodes)
        lists = *pairs.values(), *cells.values(), logic.zeros
        names = {expr: f"P({expr})" for exprs in lists for expr in exprs}
        measures = {name: expr for expr, name in names.items()}
        result = solve(model, measures=measures, only=measures, **options)

        def found(expr: Expr) -> Interval:
            value = result[names[expr]]
            return Interval.around(
                value, result.errors[names[expr]] + ROUNDING * value * (value != 1)
            )

        faults = [fault for expr, fault in logic.zeros.items() if result[names[expr]]]
        for node, exprs in pairs.items():
            if min(result[names[expr]] for expr in exprs) < -limits.PART_ROUNDING:
                leaf = logic.leaves[node]
                faults.append(Fault(f"'{leaf.part}' is no probability, from 0 to 1", leaf.key))
        if faults:
            raise ModelError(*faults)
        self.chances |= {node: [*map(found, exprs)] for node, exprs in pairs.items()}
        self._cells = {group: [*map(found, exprs)] for group, exprs in cells.items()}
        return result.notes

    def _settled(self, logic: Logic) -> dict[int, int]:
        """The constant literal of each part that is written as true or false: it is a switch."""
        found = {}
        for node, (thing, *_) in logic.leaves.items():
            is_event = thing.kind == "events"
            expr = thing.scope.hierarchy.events[mentioned(thing.expr)] if is_event else thing.expr
            if expr is ONE or expr is ZERO:
                found[node] = int(self.chances[node][0] == NEVER)
        if names := [self.parts.pop(node) for node in found]:
            self.notes.append(f"left out, as they are certain or impossible: {listing(names)}")
        return found

    def _merged(self) -> dict[int, int]:
        """A literal for each joint part that is an earlier one, or its negation, in other words."""
        found: dict[int, int] = {}
        for nodes in self._members.values():
            for first, second in combinations(nodes, 2):
                never = [cell == NEVER for cell in self.cells([first, second], self.chances)]
                same, opposite = never[1] and never[2], never[0] and never[3]
                if (same or opposite) and not found.keys() & {first, second}:
                    found[second] = 2 * first + opposite
                    del self.parts[second]
        sizes = Counter(group for node, group in self.groups.items() if node not in found)
        self.groups = {n: g for n, g in self.groups.items() if n not in found and sizes[g] > 1}
        return found


@contextmanager
def failure_of(
    model: Model, parameters: Mapping[str, Any] | None, of: ExprLike | None, **options: Any
) -> Iterator[Failure]:
    """The failure that `of` names, in the context that its intervals need."""
    resolved = resolve(model, parameters)
    if not isinstance(resolved, Hierarchy):
        raise ModelError(
            "this needs a hierarchy with gates or blocks; for a net, see `srn sensitivity`"
        )
    resolved.validate()
    with decimal.localcontext(CONTEXT), too_large(()):
        yield Failure(resolved, of, options)


def row(boxes: list[Interval]) -> Bounded:
    """Intervals as a diagram takes them."""
    return bounded([box.middle for box in boxes], boxes)


def plus(*terms: Interval) -> Interval:
    """A sum."""
    return enclose_one("+", [NEVER, *terms])


def minus(a: Interval, b: Interval) -> Interval:
    """A difference."""
    return plus(a, enclose_one("neg", [b]))


def times(*factors: Interval) -> Interval:
    """A product. A factor that is exactly zero makes it zero."""
    return NEVER if NEVER in factors else enclose_one("*", [ALWAYS, *factors])


def over(a: Interval, b: Interval) -> Interval:
    """A quotient."""
    return enclose_one("/", [a, b])


def _chosen(parts: Parts, top: Scope, of: ExprLike | None) -> _Subject:
    """What `of` names; by default the one diagram that the measures speak of, or that there is."""
    model = top.hierarchy
    if of is not None:
        with located("of"):
            expr = Name(of) if isinstance(of, str) and of in (*model.gates, *model.blocks) else of
            if not (subject := _subject(parts, top, as_expr(expr))):
                raise ModelError(
                    f"'{of}' is no block or gate; name one, or write steady(NAME) or at(TIME, NAME)"
                )
        return subject
    used = set(names_in(*(part for _, whole in model._composites() for part in whole.parts)))
    roots = [name for name, _ in model._composites() if name not in used]
    for names in (list(model.measures), roots):
        subjects = {_subject(parts, top, Name(name)): name for name in reversed(names)}
        subjects.pop(None, None)
        if len(subjects) == 1 and (subject := next(iter(subjects))):
            return subject
    choices = f"choose one with --of: {listing(roots)}" if roots else "it has none"
    raise ModelError(f"this needs one block or gate of the hierarchy; {choices}")


def _subject(parts: Parts, top: Scope, expr: Expr) -> _Subject | None:
    thing, moment = parts.resolved(top, expr)[0], None
    if isinstance(operator := thing.expr, Operator) and operator.op in ("steady", "at"):
        inner = complemented(operator.args[-1], logical=True)[0]
        if is_part(thing.scope.hierarchy, inner):
            times = (in_top_names(thing.scope, time) for time in operator.args[:-1])
            thing, moment = (
                parts.resolved(thing.scope, inner)[0],
                Operator(operator.op, *times, ONE),
            )
    return _Subject(thing, moment) if thing.kind in COMPOSITES else None


def _labels(leaves: Mapping[int, Leaf]) -> dict[int, str]:
    """Each leaf's failure by name. In a gate that is the part; in a block, its not working."""
    names = {}
    for node, leaf in leaves.items():
        inner, negated = complemented(leaf.part, logical=True)
        is_block = leaf.whole.kind == "blocks"
        shown = leaf.part if leaf.inverted == is_block else inner if negated else ~leaf.part
        shown = in_top_names(leaf.whole.scope, shown)
        numbers = "".join(f" #{step.number}" for step in leaf.copy)
        names[node] = (shown.name if isinstance(shown, Name) else str(shown)) + numbers
    counts, seen = Counter(names.values()), Counter[str]()
    for node, name in names.items():
        if counts[name] > 1:  # Numbers and parameters, which are a new part each time.
            name = f"{name} in {leaves[node].whole.name}"
            seen[name] += 1
            names[node] = name + f" ({seen[name]})" * (seen[name] > 1)
    return names
