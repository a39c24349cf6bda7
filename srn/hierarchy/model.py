"""The hierarchy: submodels, the numbers that pass between them, and diagrams over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Literal, TypeAlias

from srn.declarations import Declarations, name_of, unknown_parameter
from srn.errors import LimitError, ModelError, located
from srn.expressions.parser import canonical
from srn.expressions.tree import Expr, ExprLike, Name, as_expr
from srn.hierarchy import limits
from srn.hierarchy.elements import Block, Gate, Submodel
from srn.model import Model, resolve_flat
from srn.nets.net import Net

Part: TypeAlias = "Submodel | ExprLike"
Parts: TypeAlias = "Part | Iterable[Part]"
TABLES = ("parameters", "submodels", "formulas", "events", "gates", "blocks", "measures")
#: The least and the most parts of each kind of gate that is not a vote.
_ARITIES = {"and": (1, math.inf), "or": (1, math.inf), "xor": (2, 2), "not": (1, 1)}


class Hierarchy(Declarations):
    """Submodels that are solved apart, with one's measures feeding another's parameters.

    In expressions, `pump.mttf` is the measure `mttf` of the submodel `pump`. Names may be used
    before they are declared, and imports may form cycles. `notes` holds caveats that are passed
    on to every result.

    Example:
        >>> import srn
        >>> plant = srn.Hierarchy("plant")
        >>> pumps = plant.parallel("pumps", plant.parameter("pump", 0.75), copies=2)
        >>> down = plant.measure("down", 1 - pumps)
        >>> srn.solve(plant)["down"]
        0.0625
    """

    def __init__(self, name: str = "hierarchy", description: str = "") -> None:
        super().__init__(name, description)
        self._submodels: dict[str, Submodel] = {}
        self._blocks: dict[str, Block] = {}
        self._events: dict[str, Expr] = {}
        self._gates: dict[str, Gate] = {}
        self._depth, self._size = 1, 0

    @property
    def submodels(self) -> Mapping[str, Submodel]:
        """The submodels, each with its imports."""
        return MappingProxyType(self._submodels)

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The series, parallel and k-of-n blocks."""
        return MappingProxyType(self._blocks)

    @property
    def events(self) -> Mapping[str, Expr]:
        """Each event's probability."""
        return MappingProxyType(self._events)

    @property
    def gates(self) -> Mapping[str, Gate]:
        """The gates of its fault trees."""
        return MappingProxyType(self._gates)

    def submodel(
        self, name: str, model: Model | Submodel, imports: Mapping[Any, ExprLike] | None = None
    ) -> Submodel:
        """Add a copy of a model, to be solved apart.

        Args:
            name: Its name here. Its measure `life` is then `name.life`.
            model: A net, system or hierarchy, or another submodel, whose imports are left out.
            imports: Some of its parameters, as expressions of this hierarchy's names. Where
                imports form a cycle, the iteration starts from the parameters' own values.

        Example:
            >>> import srn
            >>> unit = srn.Net()
            >>> fail = unit.timed("fail", unit.parameter("lam", 1), inputs=unit.place("up", 1))
            >>> life = unit.measure("life", "time_to(up == 0)")
            >>> plant = srn.Hierarchy()
            >>> pump = plant.submodel("pump", unit, imports={"lam": 0.125})
            >>> srn.solve(plant)["pump.life"]
            8.0
        """
        name = self._claim("submodels", name)
        with located("submodels", name):
            if isinstance(model, Submodel):
                given, resolved = model.model, model.resolved
            else:
                given = model.copy() if isinstance(model, Net | Hierarchy) else model
                resolved = resolve_flat(given)
            expressions = {}
            for key, value in (imports or {}).items():
                with located("imports", name_of(key)):
                    expressions[name_of(key)] = as_expr(value)
            self._put(Submodel(name, given, resolved, expressions))
        return self._submodels[name]

    def series(self, name: str, parts: Parts, *, copies: ExprLike = 1) -> Name:
        """Declare the probability that all of some parts work.

        For every kind of block, `1 - block` keeps its digits when it is tiny.

        Args:
            name: The block's name, which stands for that probability in expressions.
            parts: Probabilities, other blocks, or submodels, which stand for their `availability`.
            copies: How many independent units each part stands for.

        Example:
            >>> import srn
            >>> plant = srn.Hierarchy()
            >>> block = plant.series("line", [0.5, 0.75])
            >>> srn.solve(plant)["line"]
            0.375
        """
        return self._block(name, "series", parts, None, copies)

    def parallel(self, name: str, parts: Parts, *, copies: ExprLike = 1) -> Name:
        """Declare the probability that any of some parts works.

        Args:
            name: The block's name.
            parts: The alternatives, written as for `series`.
            copies: How many there are of each.

        Example:
            >>> import srn
            >>> plant = srn.Hierarchy()
            >>> block = plant.parallel("either", [0.5, 0.75])
            >>> srn.solve(plant)["either"]
            0.875
        """
        return self._block(name, "parallel", parts, None, copies)

    def k_of_n(self, name: str, k: ExprLike, parts: Parts, *, copies: ExprLike = 1) -> Name:
        """Declare the probability that `k` or more parts work.

        Args:
            name: The block's name, which stands for that probability in expressions.
            k: How many must work: a whole number, or an expression of parameters.
            parts: Probabilities, other blocks, or submodels, which stand for their `availability`.
            copies: How many independent units each part stands for.

        Example:
            >>> import srn
            >>> plant = srn.Hierarchy()
            >>> block = plant.k_of_n("vote", 2, 0.75, copies=3)
            >>> srn.solve(plant)["vote"]
            0.84375
        """
        return self._block(name, "k_of_n", parts, k, copies)

    def event(self, name: str, probability: ExprLike) -> Name:
        """Declare an event that is independent of all others, and one wherever it is used.

        Args:
            name: The event's name, which stands for its probability in expressions.
            probability: A number, or an expression of parameters and submodels' measures.

        Example:
            >>> import srn
            >>> plant = srn.Hierarchy()
            >>> power = plant.event("power", 0.25)
            >>> line = plant.series("line", [power, power])
            >>> srn.solve(plant)["line"]
            0.25
        """
        return self._define("events", name, probability)

    def gate(self, name: str, kind: ExprLike, parts: Parts) -> Name:
        """Declare a gate of a fault tree.

        Args:
            name: The gate's name, which stands for its probability in expressions.
            kind: "and", "or", "xor" or "not"; or how many of the parts must occur, as a whole
                number or an expression of parameters.
            parts: Events, other gates, or any parts that a block may have.

        Example:
            >>> import srn
            >>> tree = srn.Hierarchy()
            >>> power, a, b = (tree.event(name, 0.5) for name in ("power", "a", "b"))
            >>> lines = [tree.gate("left", "or", [power, a]), tree.gate("right", "or", [power, b])]
            >>> top = tree.gate("top", "and", lines)
            >>> srn.solve(tree)["top"]
            0.625
        """
        name = self._claim("gates", name)
        with located("gates", name):
            found, named = _parts(parts, "gate"), isinstance(kind, str) and kind in _ARITIES
            word: Any = kind if named else "k_of_n"
            least, most = _ARITIES.get(word, (1, math.inf))
            if not least <= len(found) <= most:
                count = "two parts" if most == 2 else "one part"
                raise ModelError(f"'{word}' takes {count}, not {len(found)}; use more gates")
            self._gates[name] = Gate(name, word, found, None if named else as_expr(kind))
        return Name(name)

    def with_parameters(self, parameters: Mapping[str, Any]) -> Hierarchy:
        """A copy with new values for some parameters.

        Args:
            parameters: Values for its own parameters and events or, as `pump.mu`, for a
                submodel's. A value for an imported parameter takes the place of the import.

        Example:
            >>> import srn
            >>> plant = srn.Hierarchy()
            >>> line = plant.series("line", plant.parameter("p", 0.75), copies=2)
            >>> srn.solve(plant.with_parameters({"p": 0.5}))["line"]
            0.25
        """
        twin = self.copy()
        inner: dict[str, dict[str, Any]] = {}
        for key, value in parameters.items():
            name = name_of(key)
            if name in self._parameters:
                with located("parameters", name):
                    twin._parameters[name] = as_expr(value)
            elif name in self._events:
                with located("events", name):
                    twin._events[name] = as_expr(value)
            elif found := split(self, name):
                inner.setdefault(found[0].name, {})[found[1]] = value
            else:
                known = [*self._parameters, *self._events]
                for part in list(self._submodels.values())[:200]:
                    known += (f"{part.name}.{own}" for own in part.resolved.parameters)
                raise ModelError(unknown_parameter(name, known))
        for name, values in inner.items():
            old = self._submodels[name]
            with located("submodels", name):
                model = old.model.with_parameters(values)
                imports = {key: expr for key, expr in old.imports.items() if key not in values}
                twin._put(replace(old, model=model, resolved=resolve_flat(model), imports=imports))
        return twin

    def validate(self) -> None:
        """Raise a `ModelError` that lists every fault which shows without solving.

        Example:
            >>> import srn
            >>> plant = srn.Hierarchy()
            >>> line = plant.series("line", "pump")
            >>> plant.validate()
            Traceback (most recent call last):
            srn.errors.ModelError: blocks.line: unknown name 'pump'
        """
        from srn.hierarchy.validation import faults_of

        if faults := faults_of(self):
            raise ModelError(*faults)

    def __getitem__(self, name: str) -> Name:
        """The quantity of that name, its own or a submodel's, for use in expressions."""
        from srn.hierarchy.names import lookup

        lookup(self, canonical(name))
        return Name(canonical(name))

    def __repr__(self) -> str:
        counts = f"{len(self._submodels)} submodels, {len(self._blocks)} blocks"
        counts += f", {len(self._gates)} gates" * bool(self._gates)
        return f"<Hierarchy {self.name}: {counts}>"

    def _identity(self) -> list[Any]:
        def ids(table: Mapping[str, Expr]) -> dict[str, int]:
            return {name: id(expr) for name, expr in table.items()}

        return [
            (self.name, self.description),
            *map(ids, (self._parameters, self._formulas, self._events, self._measures)),
            {name: (part.model, ids(part.imports)) for name, part in self._submodels.items()},
            {n: (b.kind, *map(id, (b.k, b.copies, *b.parts))) for n, b in self._composites()},
        ]

    def _composites(self) -> list[tuple[str, Block | Gate]]:
        return [*self._gates.items(), *self._blocks.items()]

    def _structure(self) -> Hashable:
        return object()  # Its submodels' values are part of it; their plans are what is reused.

    def _wanted(self, only: Sequence[str] | None) -> dict[str, Expr]:
        from srn.hierarchy.names import reported

        return {name: Name(name) for name in reported(self, only)}

    def _with_nets(self, change: Callable[[Net], Net], done: dict[int, Any]) -> Hierarchy:
        twin = self.copy()
        for name, part in self._submodels.items():
            if isinstance(part.model, Net) and part.model.subnets:
                net = part.model._with_nets(change, done)
                twin._submodels[name] = replace(part, model=net, resolved=resolve_flat(net))
                continue
            if id(part.resolved) not in done:  # Submodels that share a net go on sharing it.
                done[id(part.resolved)] = part.resolved._with_nets(change, done)
            inner = done[id(part.resolved)]
            given = inner if part.model is part.resolved else part.model
            twin._submodels[name] = replace(part, model=given, resolved=inner)
        return twin

    def _rivals(self, table: str) -> Iterable[str]:
        return TABLES

    def _put(self, part: Submodel) -> None:
        depth, size = _extent(part)
        if part.name in self._submodels:
            size -= _extent(self._submodels[part.name])[1]
        if depth >= limits.DEPTH:
            raise LimitError(f"hierarchies may nest {limits.DEPTH} deep; merge some levels")
        if self._size + size > limits.SUBMODELS:
            raise LimitError(
                f"a hierarchy may hold {limits.SUBMODELS:,} submodels, all levels together; "
                "for identical ones, give a block `copies`"
            )
        self._depth, self._size = max(self._depth, depth + 1), self._size + size
        self._submodels[part.name] = part

    def _block(
        self,
        name: str,
        kind: Literal["series", "parallel", "k_of_n"],
        parts: Parts,
        k: ExprLike | None,
        copies: ExprLike,
    ) -> Name:
        name = self._claim("blocks", name)
        with located("blocks", name):
            found = _parts(parts, "block")
            needed = as_expr(k) if kind == "k_of_n" else None  # type: ignore[arg-type]
            self._blocks[name] = Block(name, kind, found, needed, as_expr(copies))
        return Name(name)


def _parts(parts: Parts, what: str) -> tuple[Expr, ...]:
    single = isinstance(parts, str | Submodel) or not isinstance(parts, Iterable)
    given: Any = [parts] if single else parts
    if not (found := [Name(p.name) if isinstance(p, Submodel) else as_expr(p) for p in given]):
        raise ModelError(f"a {what} needs at least one part")
    return tuple(found)


def split(hierarchy: Hierarchy, name: str) -> tuple[Submodel, str] | None:
    """The submodel whose name begins a dotted `name`, the longest if several do, and the rest."""
    end = len(name)
    while (end := name.rfind(".", 0, end)) > 0:
        if part := hierarchy._submodels.get(name[:end]):
            return part, name[end + 1 :]
    return None


def _extent(part: Submodel) -> tuple[int, int]:
    """The levels of hierarchy in a submodel, and the submodels that it amounts to."""
    inner = part.resolved
    return (inner._depth, inner._size + 1) if isinstance(inner, Hierarchy) else (0, 1)
