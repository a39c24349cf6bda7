"""Whether the parts of each block are independent: no two may rest on the same unit.

A unit is a net, a block, or a formula that is itself a part. An import passes on a number and not
a state, so the search stops there. A set of units is held as the bits of an integer.
"""

from __future__ import annotations

from collections.abc import Mapping

from srn.errors import Fault
from srn.expressions.tree import Expr, Name, Operator, operators_in, walk
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import lookup
from srn.hierarchy.operators import block_of, net_of


class Independence:
    """The units of one hierarchy. `nested` has those of the hierarchies inside it, by id."""

    def __init__(self, hierarchy: Hierarchy, nested: Mapping[int, Independence | None]) -> None:
        self._hierarchy, self._size = hierarchy, 0
        self._inner = {name: nested[id(p.resolved)] for name, p in hierarchy.submodels.items()}
        self._offsets: dict[str, int] = {}
        self._units: dict[str, int] = {}
        self._aliases: dict[str, str] = {}
        for name, inner in self._inner.items():
            self._offsets[name] = self._size
            self._size += inner._size if inner else 1

    def add(self, name: str) -> list[Fault]:
        """Take in a formula, measure or block, after all that it uses. Give what is wrong."""
        hierarchy = self._hierarchy
        if name not in hierarchy.blocks:
            expr = hierarchy.formulas.get(name, hierarchy.measures.get(name))
            assert expr is not None
            self._units[name] = self._under(expr)
            if isinstance(expr, Name):
                self._aliases[name] = self._aliases.get(expr.name, expr.name)
            return []
        self._units[name], parts = self._unit(name), hierarchy.blocks[name].parts
        for part in parts:
            if shared := self._units[name] & (units := self._of_part(part)):
                first = next(other for other in parts if self._of_part(other) & shared)
                unit = [unit for unit, bit in self._offsets.items() if shared >> bit][-1]
                message = (
                    f"'{unit}' is in this block twice, as '{first}' and as '{part}', but parts "
                    "must be independent; for separate units use `copies` or a second submodel, "
                    "and take a shared unit out of the branches that share it"
                )
                return [Fault(message, ("blocks", name))]
            self._units[name] |= units
        return []

    def _unit(self, name: str) -> int:
        if name not in self._offsets:
            self._offsets[name], self._size = self._size, self._size + 1
        return 1 << self._offsets[name]

    def _of_part(self, part: Expr) -> int:
        if units := self._under(part):
            return units
        name = self._aliases.get(part.name, part.name) if isinstance(part, Name) else ""
        # A plain number or parameter may serve for any number of units.
        return self._unit(name) if name and name not in self._hierarchy.parameters else 0

    def _under(self, expr: Expr) -> int:
        units = 0
        for node in walk(expr, into_operators=False):
            if isinstance(node, Name):
                units |= self._named(node.name)
            elif isinstance(node, Operator):
                block = block_of(self._hierarchy, node)
                units |= (
                    self._named(block) if block else self._net(net_of(self._hierarchy, node)[0])
                )
        return units

    def _named(self, name: str) -> int:
        found = lookup(self._hierarchy, name)
        if isinstance(found, str):
            return self._units.get(name, 0)
        part, own = found
        if inner := self._inner[part.name]:
            return inner._named(own) << self._offsets[part.name]
        net = part.resolved
        # A closed form has no places, but its measures speak of one system's state all the same.
        reads = own in net.measures and (
            not getattr(net, "places", ()) or operators_in(*net._wanted([own]).values())
        )
        return self._unit(part.name) if reads else 0

    def _net(self, path: tuple[str, ...]) -> int:
        inner = self._inner[path[0]]
        return (inner._net(path[1:]) if inner else 1) << self._offsets[path[0]]
