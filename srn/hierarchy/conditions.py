"""An operator on a diagram, or on several submodels, as a measure of one net that holds them all.

A part that is the long-run probability of a condition stands for that condition there. An event
or a number is drawn once, at the start.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from srn.errors import ModelError
from srn.expressions.aggregates import is_aggregate, mentioned
from srn.expressions.tree import (
    ZERO,
    Activity,
    Apply,
    Expr,
    Name,
    Number,
    apply,
    is_condition,
    names_in,
    rewrite,
    walk,
)
from srn.hierarchy.logic import Copy, Leaf, Logic, gate_condition
from srn.hierarchy.operators import is_part, net_of, outer, reads_marking
from srn.hierarchy.outcomes import in_top_names
from srn.hierarchy.parts import Parts
from srn.hierarchy.scopes import Scope
from srn.nets.flattening import counts_of, flattened, in_flat_names
from srn.nets.net import Net


class Source(NamedTuple):
    """What a parameter imports: `expr`, of the scope `source`. `home` knows it as `own`."""

    home: Scope | None
    own: str
    source: Scope | None
    expr: Expr


class Conditions:
    """Gathers the arguments of one operator `op`, and then makes the net that they speak of."""

    def __init__(self, parts: Parts, top: Scope, op: str) -> None:
        self._parts, self._top, self.op = parts, top, op
        self.logic = Logic(parts, top, unfolded=True)
        self.imports: dict[str, Source] = {}
        #: The parameters that are the chance of a leaf's part, or else of its complement.
        self.chances: dict[str, tuple[Leaf, bool]] = {}
        #: For each submodel, the name of the subnet of each copy. The original's is empty.
        self._members: dict[Scope, dict[Copy, str]] = {}
        self._conditions: dict[int, Expr] = {0: ZERO}
        self._formulas: dict[str, Expr] = {}
        self._drawn: list[str] = []

    @property
    def members(self) -> list[str]:
        """The submodels so far."""
        return [".".join(scope.path) for scope in self._members]

    def expression(self, scope: Scope, expr: Expr, copy: Copy = ()) -> Expr:
        """An argument of the operator, in the names of the net."""
        expr, done = in_top_names(scope, expr), dict[Expr, Expr]()
        for node in walk(expr, stop=is_aggregate):
            if isinstance(node, Apply) and not is_aggregate(node):
                done[node] = apply(node.op, *(done[arg] for arg in node.args))
            elif is_part(self._top.hierarchy, node) and not copy:
                done[node] = self.part(self._top, node)
            else:
                done[node] = self._read(node, copy)
        return done[expr]

    def part(self, scope: Scope, part: Expr) -> Expr:
        """The condition that a block, a gate or any other part holds."""
        root, conditions = self.logic.literal(scope, part), self._conditions
        for node, leaf in self.logic.leaves.items():
            if node not in conditions:
                conditions[node] = self._leaf(node, leaf)
        for node in self.logic.circuit.below(root):
            if node not in conditions:
                name = outer(f"gate {node}")
                self._formulas[name] = gate_condition(*self.logic.circuit.gates[node], conditions)
                conditions[node] = Name(name)
        return ~conditions[root >> 1] if root & 1 else conditions[root >> 1]

    def identity(self) -> Hashable:
        """Equal for two that make the same net."""
        members = [(scope, *copies) for scope, copies in self._members.items()]
        formulas = [(name, id(expr)) for name, expr in self._formulas.items()]
        chances = [(name, *leaf[:2]) for name, (leaf, _) in self.chances.items()]
        return *members, *formulas, *self.imports, *chances

    def net(self) -> Net:
        """The submodels side by side. Copies of one share its parameters."""
        if not self._members:
            raise ModelError(
                f"{self.op}() needs a diagram with a submodel in it; the name of a block or a "
                "gate alone is its probability"
            )
        net = Net("diagram")
        for scope, copies in self._members.items():
            prefix, model = ".".join(scope.path), _alone(scope)
            if () in copies:
                net.subnet(prefix, model)
                continue
            holder = net.subnet(prefix)
            holder._parameters, model._parameters = model._parameters, {}
            for name in copies.values():
                holder.subnet(name.removesuffix("."), model)
        for name in (*(n for n, source in self.imports.items() if not source.home), *self.chances):
            net.parameter(name, 1)
        for name in self._drawn:
            start, holds = net.place(f"{name} to draw", 1), net.place(name)
            net.immediate(name, weight=Name(f"chance of {name}"), inputs=start, outputs=holds)
            net.immediate(f"not {name}", weight=Name(f"chance against {name}"), inputs=start)
        for name, expr in self._formulas.items():
            net.formula(name, expr)
        flat = flattened(net)
        flat._declared = None
        return flat

    def _leaf(self, node: int, leaf: Leaf) -> Expr:
        """Where the variable of a leaf is true."""
        scope, expr, _ = leaf.thing
        if is_condition(expr) and scope.is_constant(expr) and leaf.thing.kind == "other":
            holds: Expr | None = in_top_names(scope, expr)
        else:
            holds = self.logic.condition_in(leaf.thing, leaf.whole, leaf.part, self.op)
        if holds is not None:
            holds = self.expression(self._top, holds, leaf.copy)
            return ~holds if leaf.negated ^ leaf.inverted else holds
        self._drawn.append(name := outer(f"part {node}"))
        self.chances |= {f"chance of {name}": (leaf, False), f"chance against {name}": (leaf, True)}
        return ~Name(name) if leaf.inverted else Name(name)

    def _read(self, node: Expr, copy: Copy) -> Expr:
        """A leaf or an aggregate in the names of the net."""
        hierarchy = self._top.hierarchy
        if not any(mentioned(leaf) and reads_marking(hierarchy, leaf) for leaf in walk(node)):
            return self._number(node)
        if not (found := net_of(hierarchy, node)):
            raise ModelError(f"'{node}' may read the places of one submodel only")
        scope = self._parts.below(self._top, found[0])
        model = scope.model
        assert isinstance(model, Net)
        prefix, borrowed = self._member(scope, copy), {outer(n): Name(n) for n in found[2]}

        def renamed(leaf: Expr) -> Expr:
            if isinstance(leaf, Activity):
                return Activity(leaf.op, prefix + leaf.transition)
            if (name := mentioned(leaf)) in borrowed or name in model.parameters:
                return self._number(borrowed.get(name, Name(scope.dotted(name))))
            return Name(prefix + name) if name else leaf

        return rewrite(in_flat_names(model, found[1]), renamed)

    def _number(self, leaf: Expr) -> Expr:
        """A number, or a name of the hierarchy as a parameter of the net."""
        if isinstance(leaf, Number):
            return leaf
        if not isinstance(leaf, Name):
            raise ModelError(f"'{leaf}' speaks of one net; name places or transitions instead")
        name = outer(leaf.name)
        self.imports[name] = Source(None, name, self._top, leaf)
        return Name(name)

    def _member(self, scope: Scope, copy: Copy) -> str:
        """What comes before the names of one copy of a submodel."""
        if scope not in self._members:
            for own, expr in scope.imports.items():
                self.imports[scope.dotted(own)] = Source(scope, own, scope.parent, expr)
            assert isinstance(scope.model, Net)
            if not all(map(scope.is_constant, counts := counts_of(scope.model))):
                raise ModelError("a number of copies cannot come from a submodel's results")
            self.logic.counted.append((scope, names_in(*counts)))
        copies = self._members.setdefault(scope, {})
        self.logic.claim(self._parts.bit(scope), copy)
        return scope.dotted(copies.setdefault(copy, f"copy {len(copies) + 1}." * bool(copy)))


def _alone(scope: Scope) -> Net:
    """A submodel's net with no measures, and with `dead()` meaning its own transitions."""
    assert isinstance(scope.model, Net)
    net = scope.model.copy()
    dead = ~apply("or", *(Activity("enabled", name) for name in net.transitions))
    net._declared, net._measures = None, {}
    net._formulas = {
        name: rewrite(expr, lambda leaf: dead if leaf is Activity("dead") else leaf)
        for name, expr in net.formulas.items()
    }
    return net
