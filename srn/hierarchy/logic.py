"""A block or a gate as a Boolean function of its leaves, each one thing however it is spelt.

Leaves are independent, but for outcomes of one net under one operator. Those form a group, whose
joint distribution the net gives.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

from srn.diagrams.builder import DiagramTooLargeError, recursively
from srn.diagrams.circuit import Circuit
from srn.diagrams.structure import Structure
from srn.errors import Fault, LimitError, ModelError
from srn.expressions.aggregates import mentioned
from srn.expressions.scalar import evaluate
from srn.expressions.tree import (
    ONE,
    Activity,
    Expr,
    Name,
    Operator,
    apply,
    is_condition,
    names_in,
)
from srn.hierarchy import limits
from srn.hierarchy.operators import on_markings
from srn.hierarchy.outcomes import Outcome, in_top_names, outcome_of
from srn.hierarchy.parts import Parts, Thing
from srn.hierarchy.scopes import Scope
from srn.reductions.contract import Planner

#: The operators for which a part's probability is enough, as they look at one moment at a time.
_TIMELESS = ("steady", "at", "accumulated")
COPIES = "copies are independent of all else, so list the parts one by one"


class CopyStep(NamedTuple):
    """One copy of the part at `position` in a block, counted from 1."""

    block: str
    position: int
    number: int


#: Which copy something is in, with a step for each block with copies on the way.
Copy: TypeAlias = tuple[CopyStep, ...]


class Leaf(NamedTuple):
    """A variable, as it was first met: the `part` of `whole` is `thing`, or its `negated` form.

    The variable is the leaf's failure: that is the part, or if `inverted` its complement.
    """

    thing: Thing
    negated: bool
    inverted: bool
    whole: Thing
    part: Expr
    copy: Copy
    outcome: Outcome | None

    @property
    def key(self) -> tuple[str, ...]:
        return self.whole.key


class _Use(NamedTuple):
    """The part at `position` in a block or gate. `harms` if its holding leads towards failure."""

    whole: Thing
    position: int
    part: Expr
    copy: Copy
    harms: bool


class Logic:
    """The `circuit` of some diagrams, and its `leaves` by node.

    A block with copies is one leaf, unless they are `unfolded`. With a `moment`, a leaf that
    stands for a condition is that operator on it.
    """

    def __init__(
        self, parts: Parts, top: Scope, unfolded: bool = False, moment: Operator | None = None
    ) -> None:
        self._parts, self._top, self._unfolded = parts, top, unfolded
        self._at, self.circuit = moment, Circuit()
        self.leaves: dict[int, Leaf] = {}
        #: A negative label for each leaf that is in a group.
        self.groups: dict[int, int] = {}
        #: The parameters that shape the circuit, and the measures that it takes to be zero.
        self.counted: list[tuple[Scope, list[str]]] = []
        self.zeros: dict[Expr, Fault] = {}
        self._literals: dict[Hashable, int] = {}
        self._times: dict[tuple[Scope, float], tuple[Expr, list[Thing]]] = {}
        self._opened = self._claimed = 0
        self._claims: dict[Hashable, int] = {}

    def literal(self, scope: Scope, part: Expr) -> int:
        """The literal that is true where a part holds."""
        harms = self._parts.resolved(scope, part)[0].kind != "blocks"
        return recursively(self._visit, _Use(Thing(scope, part, "logic"), 0, part, (), harms), {})

    def structure(self, root: int, planner: Planner) -> Structure:
        """The modules of a literal. Other values of the parameters will find them made."""
        self.group()
        root = self._fused(root)
        key = Structure, root, tuple(self.circuit.gates), tuple(self.groups.items())
        return planner.kept(key, lambda: Structure(self.circuit, root, self.groups))

    def group(self) -> None:
        """Find the leaves that are joint, and refuse those that depend in any other way."""
        supports = {node: self._parts.as_part(leaf.thing) for node, leaf in self.leaves.items()}
        self._parts.compare(s for node, s in supports.items() if not _is_copy(self.leaves[node]))
        kinds: dict[Hashable, list[int]] = {}
        for node, leaf in self.leaves.items():
            kind = (leaf.copy, *self._moment(leaf.outcome)) if leaf.outcome else node
            kinds.setdefault(kind, []).append(node)
        taken: dict[Copy, int] = {(): self._opened}
        for label, nodes in enumerate(kinds.values(), 1):
            leaf, units = self.leaves[nodes[0]], supports[nodes[0]].units
            if shared := taken.setdefault(leaf.copy, 0) & units:
                rivals = (n for n, s in supports.items() if s.units & shared and n not in nodes)
                raise self._dependent(leaf, self.leaves.get(next(rivals, 0)), shared)
            taken[leaf.copy] |= units
            if len(nodes) > 1:
                self.groups |= dict.fromkeys(nodes, -label)
                for node in nodes:
                    whole, part = self.leaves[node].whole, self.leaves[node].part
                    self._assume_condition(self._outcome(node).operator, whole, part)

    def claim(self, units: int, copy: Copy, key: tuple[str, ...] = ()) -> None:
        """Refuse units that are both in a block with copies and elsewhere."""
        own = self._claims.get(blocks := tuple(step[:2] for step in copy), 0)
        if twice := units & self._claimed & ~own:
            name = self._parts.named(twice)[0]
            raise ModelError(Fault(f"'{name}' has copies, and is elsewhere too; {COPIES}", key))
        self._claims[blocks], self._claimed = own | units, self._claimed | units

    def condition_in(self, thing: Thing, whole: Thing, part: Expr, op: str) -> Expr | None:
        """The condition that a leaf stands for in an operator; None for an event or a number."""
        outcome = outcome_of(self._parts, self._top, thing)
        if outcome and outcome.operator.op == "steady":
            self._assume_condition(outcome.operator, whole, part)
            return ~outcome.operator.args[0] if outcome.negated else outcome.operator.args[0]
        if thing.kind == "condition":
            expr = in_top_names(thing.scope, thing.expr)
            return expr if is_condition(expr) else expr != 0
        if op in _TIMELESS and (thing.kind == "events" or not self._parts.support(thing).units):
            return None
        message = (
            f"{op}() of a diagram needs to know when each part holds, and '{part}' is only a "
            "probability; give a condition on a submodel's places, such as pump.up"
        )
        raise ModelError(Fault(message, whole.key))

    def _assume_condition(self, operator: Operator, whole: Thing, part: Expr) -> None:
        """Take the reward in an operator to be always 0 or 1, and see that this is checked."""
        *time, reward = operator.args
        if not is_condition(reward):
            message = (
                f"this diagram needs to know in which markings '{part}' holds, but '{reward}' "
                f"is not always 0 or 1; write a condition, such as {reward} > 0"
            )
            other = Operator(operator.op, *time, (reward != 0) & (reward != 1))
            self.zeros[other] = Fault(message, whole.key)

    def cells(self, nodes: list[int]) -> list[Expr]:
        """The chance of each value of some leaves of one group. Its bit i is that of leaf i."""
        operator, conditions = self._outcome(nodes[0]).operator, [*map(self._condition, nodes)]
        return [
            Operator(operator.op, *operator.args[:-1], apply("and", *terms))
            for value in range(2 ** len(nodes))
            for terms in [[c if value >> i & 1 else ~c for i, c in enumerate(conditions)]]
        ]

    def _condition(self, node: int) -> Expr:
        """Where the variable of a leaf with an outcome is true."""
        leaf, (_, operator, negated) = self.leaves[node], self._outcome(node)
        return ~operator.args[-1] if negated ^ leaf.negated ^ leaf.inverted else operator.args[-1]

    def _outcome(self, node: int) -> Outcome:
        outcome = self.leaves[node].outcome
        assert outcome
        return outcome

    def _visit(self, use: _Use) -> Generator[_Use, int, int]:
        thing, negated = self._parts.resolved(use.whole.scope, use.part)
        composite, harms = thing.composite, use.harms ^ negated
        if not composite or not (composite.copies is ONE or self._unfolded):
            return self._leaf(use, thing, negated) ^ negated
        if (known := self._literals.get((thing, use.copy))) is not None:
            return known ^ negated
        k, copies = thing.counts()
        if composite.k is not None or composite.copies is not ONE:
            counts = composite.copies, ONE if composite.k is None else composite.k
            self.counted.append((thing.scope, names_in(*counts)))
        self.claim(self._parts.bit(thing), use.copy, thing.key)
        self._opened |= 0 if use.copy else self._parts.bit(thing)
        literals, harms = [], harms ^ (composite.kind == "not")
        for position, part in enumerate(composite.parts):
            for number in range(1, copies + 1):
                more = () if composite.copies is ONE else (CopyStep(thing.name, position, number),)
                literals.append((yield _Use(thing, position, part, use.copy + more, harms)))
        if composite.kind == "xor":
            whole = self.circuit.either(*literals)
        else:
            whole = self.circuit.at_least(k, literals) ^ (composite.kind == "not")
        self._literals[thing, use.copy] = whole
        return whole ^ negated

    def _leaf(self, use: _Use, thing: Thing, negated: bool) -> int:
        """The literal of `thing`."""
        self.claim(self._parts.as_part(thing).units, use.copy, use.whole.key)
        if (at := self._at) is not None:
            holds = self.condition_in(thing, use.whole, use.part, at.op)
            if holds is not None:
                thing = Thing(self._top, Operator(at.op, *at.args[:-1], holds), "other")
        identity: Hashable = thing
        flipped = False
        if outcome := outcome_of(self._parts, self._top, thing):
            identity = self._moment(outcome), id(outcome.operator.args[-1])
            flipped = outcome.negated
        elif not self._parts.as_part(thing).units:
            identity = use.whole, use.position
        elif thing.scope.knows_frequency and thing.expr is Name("unavailability"):
            identity, flipped = thing._replace(expr=Name("availability")), True
        elif self._is_formula(thing) and (thing, use.copy) in self._literals:
            message = (
                f"'{thing.name}' is in this diagram twice, and could mean one part or two alike; "
                "declare it in [events], once for each part"
            )
            raise ModelError(Fault(message, use.whole.key))
        if (identity, use.copy) not in self._literals:
            # An event in a fault tree is a failure, even under `not`.
            occurs = thing.kind == "events" and use.whole.kind == "gates"
            inverted = negated if occurs else not use.harms
            variable = self.circuit.variable()
            self._literals[identity, use.copy] = variable ^ inverted ^ negated ^ flipped
            leaf = Leaf(thing, negated, inverted, use.whole, use.part, use.copy, outcome)
            self.leaves[variable >> 1] = leaf
            if len(self.leaves) > limits.LEAVES:
                message = f"a diagram may have {limits.LEAVES:,} leaves, all copies together"
                raise LimitError(Fault(message, use.whole.key))
        return self._literals[identity, use.copy] ^ flipped

    def _is_formula(self, thing: Thing) -> bool:
        """Whether it only names a number."""
        return thing.kind in ("formulas", "measures") and not self._parts.support(thing).units

    def _moment(self, outcome: Outcome) -> tuple[Hashable, ...]:
        """Equal for outcomes that are the same operator on one net, with the same time."""
        net, operator, _ = outcome
        *others, reward = operator.args
        if operator.op not in ("steady", "at"):  # It is joint with nothing else.
            others.append(reward)
        return net, operator.op, *(self._value(net, expr) for expr in others)

    def _value(self, net: Scope, expr: Expr) -> Hashable:
        """A time as a number, if it is known before solving; else what it is written as."""
        names = names_in(expr)
        if isinstance(expr, Activity) or on_markings(self._top.hierarchy, expr):
            return "written", id(expr)
        things = [self._parts.declared(self._top, Name(name)) for name in names]
        if not all(scope.is_constant(name) for scope, name, _ in things):
            return "written", id(expr)
        values = (scope.constants[mentioned(name)] for scope, name, _ in things)
        value = evaluate(expr, dict(zip(names, values, strict=True)))
        # Where two spellings agree only at these values, there is no derivative.
        first, others = self._times.setdefault((net, value), (expr, things))
        if first is not expr:
            self.counted += ((scope, [mentioned(name)]) for scope, name, _ in (*things, *others))
        return value

    def _fused(self, root: int) -> int:
        """In a group that has too many leaves, each gate over it alone becomes one leaf."""
        sizes = Counter(self.groups.values())
        if max(sizes.values(), default=0) <= limits.JOINT_PARTS:
            return root
        large = {n: g for n, g in self.groups.items() if sizes[g] > limits.JOINT_PARTS}
        conditions = {node: self._condition(node) for node in large}
        example = {group: node for node, group in large.items()}
        new: dict[int, int] = {}
        for node in self.circuit.below(root):
            gate = self.circuit.gates[node]
            operands = [new[x >> 1] ^ (x & 1) for x in gate.operands]
            for group in {large[x >> 1] for x in operands if x >> 1 in large}:
                own = [x for x in operands if large.get(x >> 1) == group]
                if len(own) == len(operands) or (gate.is_and and len(own) > 1):
                    k = len(own) if gate.is_and else gate.k
                    variable = self.circuit.variable()
                    fused, leaf = variable >> 1, self.leaves[example[group]]
                    conditions[fused] = gate_condition(k, own, conditions)
                    net, operator, _ = self._outcome(example[group])
                    operator = Operator(operator.op, *operator.args[:-1], conditions[fused])
                    thing, outcome = (
                        Thing(self._top, operator, "other"),
                        Outcome(net, operator, False),
                    )
                    self.leaves[fused] = Leaf(
                        thing, False, False, leaf.whole, leaf.part, (), outcome
                    )
                    self.groups[fused] = large[fused] = group
                    operands = [variable, *(x for x in operands if x not in own)]
            k = len(operands) if gate.is_and or len(operands) == 1 else gate.k
            new[node] = self.circuit.at_least(k, operands) if operands else 2 * node
        root = new[root >> 1] ^ (root & 1)
        self.leaves = {n: self.leaves[n] for n in self.circuit.below(root) if n in self.leaves}
        self.groups = {n: group for n, group in self.groups.items() if n in self.leaves}
        for group, size in Counter(self.groups.values()).items():
            if size > limits.JOINT_PARTS:
                leaf = self.leaves[next(n for n, g in self.groups.items() if g == group)]
                message = (
                    f"a diagram may read {limits.JOINT_PARTS} joint conditions of one submodel, "
                    f"and '{leaf.part}' is one of {size}; gather them in blocks of their own"
                )
                raise LimitError(Fault(message, leaf.key))
        return root

    def _dependent(self, leaf: Leaf, rival: Leaf | None, shared: int) -> ModelError:
        unit = self._parts.named(shared)[0]
        both = f"'{rival.part}' and '{leaf.part}' both rest" if rival else f"'{leaf.part}' rests"
        copied = any(each and each.thing.composite for each in (leaf, rival))
        advice = (
            COPIES
            if copied
            else "parts of one submodel must all be steady(condition), or at(time, condition) "
            "with one time. For separate units use a second submodel, or [events]"
        )
        message = (
            f"{both} on '{unit}'{'' if rival else ', which is a part too'}, and how they depend "
            f"on each other cannot be worked out; {advice}"
        )
        return ModelError(Fault(message, leaf.key))


def gate_condition(k: int, literals: Sequence[int], conditions: Mapping[int, Expr]) -> Expr:
    """That `k` or more of some literals hold, from the `conditions` of their nodes."""
    terms = [~conditions[x >> 1] if x & 1 else conditions[x >> 1] for x in literals]
    if k == len(terms):
        return apply("and", *terms)
    return apply("+", *(term if is_condition(term) else term != 0 for term in terms)) >= k


@contextmanager
def too_large(key: tuple[str, ...]) -> Iterator[None]:
    """Say which block or gate a diagram that does not fit is of."""
    try:
        yield
    except DiagramTooLargeError as error:
        message = f"{error}; solve its branches apart, or let fewer of them share parts"
        raise LimitError(Fault(message, key)) from None


def _is_copy(leaf: Leaf) -> bool:
    return any(number > 1 for _, _, number in leaf.copy)
