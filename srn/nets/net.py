"""The net: a named collection of parameters, places, formulas, transitions and measures."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from srn import limits
from srn.declarations import Declarations, name_of, unknown_measure, unknown_parameter
from srn.errors import Fault, LimitError, ModelError, did_you_mean, located
from srn.expressions.parser import canonical
from srn.expressions.tree import Activity, Expr, ExprLike, Name, Operator, as_expr
from srn.nets.definitions import expanded
from srn.nets.delays import Delay, as_delay
from srn.nets.elements import ARC_KINDS, ArcsLike, Place, Transition, as_arcs

if TYPE_CHECKING:
    from srn.nets.composition import Instance


class Net(Declarations):
    """A stochastic reward net, built one declaration at a time.

    Names in strings may be used before they are declared: they are checked when the net is
    solved, saved or `validate`d. `notes` holds caveats that are passed on to every result.
    """

    def __init__(self, name: str = "net", description: str = "") -> None:
        super().__init__(name, description)
        # For nets translated from other languages: what stands for a place and for a transition
        # in `mean_tokens`, `throughput`, `fires` and `enabled`.
        self.token_groups: dict[str, Expr] | None = None
        self.firing_groups: dict[str, tuple[str, ...]] | None = None
        self._places: dict[str, Place] = {}
        self._transitions: dict[str, Transition] = {}

    @property
    def places(self) -> Mapping[str, Place]:
        """The places, in the order of a marking."""
        return MappingProxyType(self._places)

    @property
    def transitions(self) -> Mapping[str, Transition]:
        """The transitions, timed and immediate."""
        return MappingProxyType(self._transitions)

    def place(self, name: str, tokens: ExprLike = 0, capacity: ExprLike | None = None) -> Name:
        """Declare a place. In expressions the result stands for its token count."""
        name = self._claim("places", name)
        with located("places", name):
            limit = None if capacity is None else as_expr(capacity)
            self._places[name] = Place(name, as_expr(tokens), limit)
        return Name(name)

    def timed(
        self,
        name: str,
        rate: ExprLike | None = None,
        *,
        inputs: ArcsLike = None,
        outputs: ArcsLike = None,
        inhibitors: ArcsLike = None,
        guard: ExprLike = True,
        priority: int = 0,
        servers: ExprLike = 1,
        delay: Delay | str | float | Mapping[str, Any] | None = None,
        resume: bool = False,
    ) -> Transition:
        """Declare a transition with an exponential `rate`, or with another `delay`.

        With `resume`, a delay that was interrupted goes on from where it stopped.
        """
        with located("transitions", str(name)):
            if (rate is None) == (delay is None):
                raise ModelError("give a timed transition either a rate or a delay")
            if resume and delay is None:
                raise ModelError("resume needs a delay: with a rate there is no progress to keep")
            with located("delay"):
                timing = None if delay is None else as_delay(delay)
        expressions = {"rate": 1 if rate is None else rate, "guard": guard, "servers": servers}
        arcs = (inputs, outputs, inhibitors)
        return self._declare(name, expressions, arcs, priority, delay=timing, resume=bool(resume))

    def immediate(
        self,
        name: str,
        weight: ExprLike = 1,
        *,
        inputs: ArcsLike = None,
        outputs: ArcsLike = None,
        inhibitors: ArcsLike = None,
        guard: ExprLike = True,
        priority: int = 1,
    ) -> Transition:
        """Declare a transition that fires in zero time, chosen among its rivals by `weight`."""
        expressions = {"weight": weight, "guard": guard}
        return self._declare(name, expressions, (inputs, outputs, inhibitors), priority)

    def include(
        self,
        net: Net,
        prefix: str,
        *,
        share: Mapping[Any, Expr | str] | None = None,
        parameters: Mapping[str, ExprLike] | None = None,
    ) -> Instance:
        """Copy `net` into this one, with `prefix.` before each of its names.

        `share` maps places of `net` to places of this net that stand in for them, and
        `parameters` gives its parameters new values, which may use this net's parameters.
        """
        from srn.nets.composition import include

        return include(self, net, prefix, share or {}, parameters or {})

    def with_parameters(self, parameters: Mapping[str, ExprLike]) -> Net:
        """A copy with new definitions for some parameters; those that depend on them follow."""
        twin = self.copy()
        twin._parameters.update(self._overrides(parameters))
        return twin

    def validate(self) -> None:
        """Raise a `ModelError` that lists every fault which shows without exploring."""
        from srn.nets.validation import faults_of

        if faults := faults_of(self):
            raise ModelError(*faults)

    def __getitem__(self, name: str) -> Name:
        """The place, parameter, formula or measure of that name, for use in expressions."""
        name = canonical(name)
        tables = (self._places, self._parameters, self._formulas, self._measures)
        if not any(name in table for table in tables):
            hint = did_you_mean(name, (known for table in tables for known in table))
            raise ModelError(f"net '{self.name}' has no '{name}'{hint}")
        return Name(name)

    def __repr__(self) -> str:
        return (
            f"<Net {self.name}: {len(self._places)} places, {len(self._transitions)} transitions>"
        )

    def _identity(self) -> Hashable:
        tables = (self._parameters, self._measures)
        definitions = [[(name, id(expr)) for name, expr in table.items()] for table in tables]
        return self.name, self.description, structure_of(self), *map(frozenset, definitions)

    def _structure(self) -> Hashable:
        measures = tuple((name, id(expr)) for name, expr in self._measures.items())
        groups = tuple((self.firing_groups or {}).items())
        return structure_of(self), measures, tuple(self._parameters), groups

    def _wanted(self, only: Sequence[str] | None) -> dict[str, Expr]:
        measures = expanded("measures", self._measures)
        for name in only or ():
            if name not in measures:
                raise unknown_measure(name, measures)
        return measures if only is None else {name: measures[name] for name in only}

    def _reports(self) -> dict[str, dict[str, Expr]]:
        """The measures of the tables "mean_tokens" and "throughput"."""
        places = {name: Name(name) for name in self._places}
        tokens = places if self.token_groups is None else self.token_groups
        firings = self._transitions if self.firing_groups is None else self.firing_groups
        return {
            "mean_tokens": {name: Operator("steady", expr) for name, expr in tokens.items()},
            "throughput": {name: Operator("steady", Activity("fires", name)) for name in firings},
        }

    def _with_nets(self, change: Callable[[Net], Net], done: dict[int, Any]) -> Net:
        return change(self)

    def _overrides(self, parameters: Mapping[str, ExprLike]) -> dict[str, Expr]:
        overrides = {}
        for key, value in parameters.items():
            name = name_of(key)
            if name not in self._parameters:
                raise ModelError(unknown_parameter(name, self._parameters))
            with located("parameters", name):
                overrides[name] = as_expr(value)
        return overrides

    def _rivals(self, table: str) -> tuple[str, ...]:
        return _RIVALS[table]

    def _claim(self, table: str, name: str) -> str:
        name = super()._claim(table, name)
        if table in _MOST and len(getattr(self, "_" + table)) >= _MOST[table]:
            raise LimitError(f"a net may have {_MOST[table]:,} {table}; split it into a hierarchy")
        return name

    def _declare(
        self,
        name: str,
        expressions: Mapping[str, ExprLike],
        arcs: tuple[ArcsLike, ...],
        priority: int,
        **fields: Any,
    ) -> Transition:
        name = self._claim("transitions", name)
        faults: list[Fault] = []
        given: dict[str, Any] = {**expressions, **dict(zip(ARC_KINDS, arcs, strict=True))}
        for key, value in given.items():
            try:
                with located("transitions", name, key):
                    read = as_arcs(key, value) if key in ARC_KINDS else as_expr(value)
                fields["rate" if key == "weight" else key] = read
            except ModelError as error:
                faults += error.faults
        if not hasattr(priority, "__index__"):
            message = f"a priority is a whole number, not {priority!r}"
            faults.append(Fault(message, ("transitions", name, "priority")))
        if faults:
            raise ModelError(*faults)
        transition = Transition(name, "weight" in expressions, priority=int(priority), **fields)
        self._transitions[name] = transition
        return transition


# A measure may share its name with a place or formula, as they are never read in one position.
_RIVALS = {
    "parameters": ("parameters", "places", "formulas", "measures"),
    "places": ("parameters", "places", "formulas"),
    "formulas": ("parameters", "places", "formulas"),
    "measures": ("parameters", "measures"),
    "transitions": ("transitions",),
}
_MOST = {"places": limits.PLACES, "transitions": limits.TRANSITIONS}


def add_transition(net: Net, transition: Transition) -> None:
    """Put a ready-made transition into `net`."""
    net._transitions[net._claim("transitions", transition.name)] = transition


def structure_of(net: Net) -> Hashable:
    """Equal for two live nets when their places, formulas and transitions are the same."""
    places = tuple((p.name, id(p.tokens), id(p.capacity)) for p in net.places.values())
    formulas = frozenset((name, id(expr)) for name, expr in net.formulas.items())
    transitions = tuple(
        (
            (t.name, t.priority, t.resume, t.delay and (t.delay.kind, t.delay.fit)),
            tuple((key, id(expr)) for key, expr in t.expressions()),
        )
        for t in net.transitions.values()
    )
    return places, formulas, transitions
