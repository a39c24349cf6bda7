"""From the expressions of a subnet to those of the flat net. `include` renames this way too."""

from __future__ import annotations

from collections.abc import Iterator

from srn.errors import ModelError
from srn.expressions.aggregates import is_aggregate, joined, mentioned, names_no_subnet
from srn.expressions.tree import (
    ZERO,
    Activity,
    Apply,
    Expr,
    Function,
    Name,
    Number,
    Operator,
    apply,
    walk,
)
from srn.nets.scopes import VALUES, Bound, Family, Found, Scope, leads_into

#: What a name may be in a measure, outside its operators.
RESULTS = ("measures", *VALUES)
_Tables = tuple[str, ...]


class Renaming:
    """A name that nothing declares is left as it is, for validation to report.

    With `patterns`, each copy's names become those of its subnet's pattern, but for parameters.
    """

    def __init__(self, top: Scope, patterns: bool) -> None:
        self._patterns = patterns
        self._reports_copies = patterns or not top.net.measures
        self._orders: dict[Expr, list[Expr]] = {}
        self._aggregates: dict[tuple[Scope, Expr, _Tables], Expr] = {}
        self._visible: dict[Scope, dict[str, str]] = {}

    def reports(self, scope: Scope) -> bool:
        """Whether the measures of `scope` are the flat net's. Others are written out where used."""
        return self._reports_copies or scope.default is None

    def expr(
        self, expr: Expr, scope: Scope, tables: _Tables = VALUES, bound: Bound | None = None
    ) -> Expr:
        """`expr`, which stands in `scope`, in the flat net's names."""
        if isinstance(expr, Number):
            return expr
        if expr not in self._orders:
            self._orders[expr] = walk(expr, into_operators=False, stop=is_aggregate)
        done: dict[Expr, Expr] = {}
        for node in self._orders[expr]:
            if isinstance(node, Operator):
                args = (self.expr(arg, scope, VALUES, bound) for arg in node.args)
                done[node] = Operator(node.op, *args)
            elif not isinstance(node, Apply):
                done[node] = self._leaf(node, scope, tables, bound or {})
            elif is_aggregate(node):
                done[node] = self._aggregate(node, scope, tables, bound or {})
            else:
                done[node] = apply(node.op, *(done[arg] for arg in node.args))
        return done[expr]

    def name(self, name: str, scope: Scope, tables: _Tables) -> str:
        """The flat net's name for `name`."""
        found = scope.find(name, tables, {})
        return self._flat(name, found, tables) if found else name

    def _flat(self, name: str, found: Found, tables: _Tables) -> str:
        scope, own, net = found.scope, found.name, found.scope.net
        is_parameter = own in net._parameters and "parameters" in tables
        # What all the copies have in common is a parameter, with no number further down.
        if found.open and not (is_parameter and found.is_common):
            advice = ", or put it in sum(), any() or all()" * (tables != ("places",))
            raise ModelError(
                f"'{name}' is in each copy of '{found.open[0].subnet.name}'; give the number of "
                f"one copy{advice}"
            )
        is_place = "places" in tables and not ("measures" in tables and own in net._measures)
        if is_place and own in scope.share:
            return self._shared(scope.share[own], scope)
        return (scope.unnumbered if self._patterns and not is_parameter else scope).prefix + own

    def _shared(self, outer: str, scope: Scope) -> str:
        assert scope.parent
        found = None if leads_into(scope, outer) else scope.parent.find(outer, ("places",), {})
        if found and found.scope is not found.start and found.name in found.scope.share:
            raise ModelError(f"'{outer}' is itself shared; name the place that stands in for it")
        return self._flat(outer, found, ("places",)) if found else outer

    def _leaf(self, node: Expr, scope: Scope, tables: _Tables, bound: Bound) -> Expr:
        if isinstance(node, Function) and scope.parent:
            names = self._names_in(scope)
            known = node.scope and {key: names.get(name, name) for key, name in node.scope.items()}
            return Function(node.function, names if known is None else known)
        if isinstance(node, Activity):
            tables = ("transitions",)
        if not (name := mentioned(node)) or not (found := scope.find(name, tables, bound)):
            return node
        flat = self._flat(name, found, tables)
        if isinstance(node, Activity):
            return Activity(node.op, flat)
        is_measure = "measures" in tables and found.name in found.scope.net._measures
        if is_measure and not self.reports(found.scope):
            return self.expr(found.scope.measures[found.name], found.scope, tables)
        return Name(flat)

    def _names_in(self, scope: Scope) -> dict[str, str]:
        """What a Python function in `scope` may read: the names declared in it and around it."""
        if scope not in self._visible:
            inner = (s for s in scope.inwards(self._patterns) if s is not scope)
            homes = [("", s) for s in reversed([*scope.outwards()])]
            homes += ((s.prefix.removeprefix(scope.prefix), s) for s in inner)
            self._visible[scope] = {
                path + name: self._flat(name, Found(home, name), VALUES)
                for path, home in homes
                for table in VALUES
                for name in getattr(home.net, table)
            }
        return self._visible[scope]

    def _aggregate(self, node: Apply, scope: Scope, tables: _Tables, bound: Bound) -> Expr:
        if not bound:  # One that every copy holds, and that reads none of its own, is made once.
            starts = {found.start for found in _findings(walk(node), scope, {})}
            if not any(isinstance(leaf, Function) for leaf in walk(node)):
                scope = next((s for s in scope.outwards() if s in starts), scope)
            if (scope, node, tables) in self._aggregates:
                return self._aggregates[scope, node, tables]
        terms = [self.expr(node.args[0], scope, tables, b) for b in self._range(node, scope, bound)]
        result = joined(node.op, terms)
        if not bound:
            self._aggregates[scope, node, tables] = result
        return result

    def _range(self, node: Apply, scope: Scope, bound: Bound) -> Iterator[Bound]:
        """The copies that `node` goes over: those that it names, at every level."""
        own = walk(node.args[0], stop=is_aggregate)

        def spread(bound: Bound) -> Iterator[Bound]:
            if family := _outermost(node, _findings(own, scope, bound)):
                for copy in self._copies(family):
                    yield from spread({**bound, family: copy})
            else:
                yield bound

        findings = _findings(own, scope, bound)
        if any(found.open for found in findings):
            return spread(bound)
        # As in any(all(rack.server.up)), it takes the outer level from an aggregate inside it.
        nested = [found for found in _findings(walk(node), scope, bound) if len(found.open) > 1]
        if family := _outermost(node, nested):
            return ({**bound, family: copy} for copy in self._copies(family))
        if any(f.scope is not f.start and _is_single(f.scope) for f in findings):
            return iter([bound])
        for family, copy in bound.items():
            if any(copy in found.scope.outwards() for found in findings):
                raise ModelError(
                    f"'{node}' is inside something that already goes over the copies of "
                    f"'{family.subnet.name}'; give it a name of its own, as a formula"
                )
        raise ModelError(names_no_subnet(node))

    def _copies(self, family: Family) -> list[Scope]:
        """A term is checked even if there are no copies."""
        return family.copies or [family.common] * self._patterns


def _is_single(scope: Scope) -> bool:
    return getattr(scope.net, "copies", ZERO) is None


def _findings(nodes: list[Expr], scope: Scope, bound: Bound) -> list[Found]:
    """The declarations of the names in `nodes`."""
    named = ((mentioned(node), isinstance(node, Activity)) for node in nodes)
    found = (scope.find(n, ("transitions",) if t else RESULTS, bound) for n, t in named if n)
    return [finding for finding in found if finding]


def _outermost(node: Expr, findings: list[Found]) -> Family | None:
    """The first family that the names leave without a number. They must agree on it."""
    families = list(dict.fromkeys(found.open[0] for found in findings if found.open))
    if len(families) > 1:
        first, second = (family.common.prefix[:-1] for family in families[:2])
        raise ModelError(
            f"'{node}' names the copies of both '{first}' and '{second}'; go over one at a time"
        )
    return next(iter(families), None)
