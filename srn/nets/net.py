"""The net: a named collection of parameters, places, formulas, transitions and measures."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from srn import limits
from srn.declarations import Declarations, name_of, unknown_measure, unknown_parameter
from srn.errors import Fault, LimitError, ModelError, did_you_mean, located
from srn.expressions.parser import canonical
from srn.expressions.statistics import lowered
from srn.expressions.tree import Activity, Expr, ExprLike, Name, Operator, as_expr
from srn.nets.definitions import expanded
from srn.nets.delays import Delay, as_delay
from srn.nets.elements import ARC_KINDS, ArcsLike, Place, Transition, as_arcs, place_name
from srn.nets.scopes import holds, split
from srn.nets.states import declare_states

if TYPE_CHECKING:
    from srn.nets.composition import Instance


class Net(Declarations):
    """A stochastic reward net, built one declaration at a time.

    Names in strings may be used before they are declared: they are checked when the net is
    solved, saved or `validate`d. `notes` holds caveats that are passed on to every result.

    Example:
        >>> net = srn.Net("unit")
        >>> up, down = net.place("up", 1), net.place("down")
        >>> fail = net.timed("fail", net.parameter("lam", 1), inputs=up, outputs=down)
        >>> repair = net.timed("repair", 3, inputs=down, outputs=up)
        >>> availability = net.measure("availability", srn.steady(up))
        >>> srn.solve(net)[availability]
        0.75
    """

    def __init__(self, name: str = "net", description: str = "") -> None:
        super().__init__(name, description)
        # For nets translated from other languages: what stands for a place and for a transition
        # in `mean_tokens`, `throughput`, `fires` and `enabled`.
        self.token_groups: dict[str, Expr] | None = None
        self.firing_groups: dict[str, tuple[str, ...]] | None = None
        self._places: dict[str, Place] = {}
        self._transitions: dict[str, Transition] = {}
        self._subnets: dict[str, Subnet] = {}
        self._depth = 0
        #: The net with subnets that this one was flattened from.
        self._declared: Net | None = None

    @property
    def places(self) -> Mapping[str, Place]:
        """The places, in the order of a marking."""
        return MappingProxyType(self._places)

    @property
    def transitions(self) -> Mapping[str, Transition]:
        """The transitions, timed and immediate."""
        return MappingProxyType(self._transitions)

    @property
    def subnets(self) -> Mapping[str, Subnet]:
        """The subnets. What they declare is not in this net's other tables."""
        return MappingProxyType(self._subnets)

    def place(self, name: str, tokens: ExprLike = 0, capacity: ExprLike | None = None) -> Name:
        """Declare a place. In expressions the result stands for its token count.

        Args:
            name: Any text that is not yet the name of a place, parameter or formula.
            tokens: How many it starts with: a number, or an expression of parameters.
            capacity: The most that it may hold. A firing that would pass it is not enabled.
        """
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

        Args:
            name: Any text that is not yet the name of a transition.
            rate: A number, an expression or a function of the marking.
            inputs: The places that it takes tokens from: one, a list, or a mapping to counts.
            outputs: The places that it puts tokens in, written in the same way.
            inhibitors: The places that must hold fewer tokens than their counts.
            guard: A further condition for it to be enabled.
            priority: It waits while a timed transition with a higher one is enabled.
            servers: How many firings may be under way at once, as far as its inputs allow.
            delay: A fixed time, or a distribution such as "weibull(2, 100)".
            resume: Whether a delay that was interrupted goes on from where it stopped.

        Example:
            >>> net = srn.Net()
            >>> fail = net.timed("fail", 0.5, inputs=net.place("up", 2), servers="inf")
            >>> srn.solve(net, measures={"life": "time_to(up == 0)"})["life"]
            3.0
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
        """Declare a transition that fires in zero time, chosen among its rivals by `weight`.

        Its rivals are the enabled immediate transitions of the highest `priority`. The other
        arguments are those of `timed`.

        Example:
            >>> net = srn.Net()
            >>> caught = net.immediate("caught", 3, inputs=net.place("fault", 1))
            >>> missed = net.immediate("missed", 1, inputs="fault", outputs=net.place("down"))
            >>> srn.solve(net, measures={"down": "steady(down)"})["down"]
            0.25
        """
        expressions = {"weight": weight, "guard": guard}
        return self._declare(name, expressions, (inputs, outputs, inhibitors), priority)

    def states(self, rates: Mapping[Any, Any], initial: str) -> None:
        """Declare a plain Markov chain. A state's name is true while the chain is in it.

        Args:
            rates: For each state, the rate to each of its successors.
            initial: The state to start in.

        Example:
            >>> net = srn.Net()
            >>> net.states({"up": {"down": 1}, "down": {"up": 3}}, initial="up")
            >>> srn.solve(net, measures={"availability": "steady(up)"})["availability"]
            0.75
        """
        declare_states(self, rates, initial)

    def measure(self, name: str, expression: ExprLike) -> Name:
        """Declare a measure: a number that the result gives. It may use other measures."""
        if self._declared:
            from srn.nets.flattening import in_flat_names

            with located("measures", str(name)):
                expression = in_flat_names(self, as_expr(expression), is_measure=True)
        return super().measure(name, expression)

    def subnet(
        self,
        name: str,
        net: Net | None = None,
        *,
        copies: ExprLike | None = None,
        share: Mapping[Any, Expr | str] | Iterable[Expr | str] | str | None = None,
        parameters: Mapping[str, ExprLike] | None = None,
    ) -> Subnet:
        """Declare a subnet, and give it to be built like a net.

        A name that it uses and does not declare is this net's.

        Args:
            name: What comes before its names, as in `host.3.up`.
            net: A net to start from. By default it starts empty.
            copies: How many there are, as an expression of this net's parameters.
            share: Places of `net` that this net's stand in for: a list, or a mapping to those.
            parameters: New values for the parameters of `net`, in this net's names.

        Example:
            >>> net = srn.Net()
            >>> host = net.subnet("host", copies=net.parameter("n", 2))
            >>> fail = host.timed("fail", 0.125, inputs=host.place("up", 1))
            >>> life = net.measure("life", srn.time_to(srn.all_of(host["up"] == 0)))
            >>> round(srn.solve(net)["life"], 9)
            12.0
        """
        name = self._claim("subnets", name)
        with located("subnets", name):
            if not isinstance(net, Net | None):
                raise ModelError(f"a subnet is a net, not {type(net).__name__}; try its .net()")
            subnet = Subnet(name, net or Net(), self._depth + 1)
            if subnet._subnets and len([*self._nets(), *subnet._nets()]) > limits.SUBNETS:
                message = f"a net may have {limits.SUBNETS:,} subnets, all levels together"
                raise LimitError(f"{message}; for like ones, give `copies`")
            with located("copies"):
                subnet.copies = None if copies is None else as_expr(copies)
            with located("share"):
                if not isinstance(share, Mapping | None):
                    single = isinstance(share, str) or not isinstance(share, Iterable)
                    places: Any = [share] if single else share
                    share = {place: place for place in places}
                subnet.share = {place_name(a): place_name(b) for a, b in (share or {}).items()}
            values = subnet._overrides(parameters or {})
        settings = {self._claim("parameters", f"{name}.{key}"): e for key, e in values.items()}
        self._parameters |= settings
        self._subnets[name] = subnet
        return subnet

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

    def copy(self) -> Self:
        """A net that can be added to without changing this one."""
        twin = super().copy()
        twin._subnets = {name: subnet.copy() for name, subnet in self._subnets.items()}
        return twin

    def with_parameters(self, parameters: Mapping[str, ExprLike]) -> Net:
        """A copy with new definitions for some parameters; those that depend on them follow.

        `host.lam` is the `lam` of every copy of the subnet `host`, and `host.3.lam` that of one.
        """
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
        net, rest = self, (name := canonical(name))
        while rest not in net._measures and (found := split(net, rest)):
            net, rest = found[0], found[2]
        tables = (net._places, net._parameters, net._formulas, net._measures)
        if not any(rest in table for table in tables):
            stem = name.removesuffix(rest)
            hint = did_you_mean(name, (stem + known for table in tables for known in table))
            raise ModelError(f"net '{self.name}' has no '{name}'{hint}")
        return Name(name)

    def __repr__(self) -> str:
        sizes = f"{len(self._places)} places, {len(self._transitions)} transitions"
        more = f", {len(self._subnets)} subnets" * bool(self._subnets)
        return f"<{type(self).__name__} {self.name}: {sizes}{more}>"

    def _nets(self) -> Iterator[Net]:
        """This net, and its subnets at every level."""
        yield self
        for subnet in self._subnets.values():
            yield from subnet._nets()

    def _identity(self) -> Hashable:
        tables = (self._parameters, self._measures)
        definitions = [[(name, id(expr)) for name, expr in table.items()] for table in tables]
        subnets = tuple((s._placing(), s._identity()) for s in self._subnets.values())
        return (
            self.name,
            self.description,
            structure_of(self),
            subnets,
            *map(frozenset, definitions),
        )

    def _structure(self) -> Hashable:
        if not (self._subnets or self._declared):
            return self._tables()
        from srn.nets.flattening import Flattening

        counts = Flattening(self._declared or self).counts
        return self._tables(), tuple((str(expr), count) for expr, count in counts.items())

    def _tables(self) -> Hashable:
        measures = tuple((name, id(expr)) for name, expr in self._measures.items())
        groups = tuple((self.firing_groups or {}).items())
        subnets = tuple((s._placing(), s._tables()) for s in self._subnets.values())
        return structure_of(self), measures, tuple(self._parameters), groups, subnets

    def _wanted(self, only: Sequence[str] | None) -> dict[str, Expr]:
        measures = self._measures
        if self._subnets or (self._declared and only):
            from srn.nets.flattening import Flattening

            flat = Flattening(self._declared or self).measures(only or ())
            measures = flat | measures if self._declared else flat
        measures = expanded("measures", measures)
        for name in only or ():
            if name not in measures:
                left_out = [note for note in self.notes if note.startswith(f"'{name}' (line ")]
                raise ModelError(*left_out) if left_out else unknown_measure(name, measures)
        wanted = {}
        for name in measures if only is None else only:
            with located("measures", name):
                wanted[name] = lowered(measures[name])
        return wanted

    def _reports(self) -> dict[str, dict[str, Expr]]:
        """The measures of the tables "mean_tokens" and "throughput"."""
        if self._subnets:
            from srn.nets.flattening import flattened

            return flattened(self)._reports()
        places = {name: Name(name) for name in self._places}
        tokens = places if self.token_groups is None else self.token_groups
        firings = self._transitions if self.firing_groups is None else self.firing_groups
        return {
            "mean_tokens": {name: Operator("steady", expr) for name, expr in tokens.items()},
            "throughput": {name: Operator("steady", Activity("fires", name)) for name in firings},
        }

    def _with_nets(self, change: Callable[[Any], Any], done: dict[int, Any]) -> Self:
        twin: Self = change(self)
        if self._subnets:
            twin = twin.copy()
            twin._subnets = {n: s._with_nets(change, done) for n, s in self._subnets.items()}
        return twin

    def _overrides(self, parameters: Mapping[str, ExprLike]) -> dict[str, Expr]:
        overrides = {}
        for key, value in parameters.items():
            name = name_of(key)
            if not holds(self, name, "parameters"):
                raise ModelError(unknown_parameter(name, self._parameter_names()))
            with located("parameters", name):
                overrides[name] = as_expr(value)
        return overrides

    def _parameter_names(self) -> list[str]:
        inner = (f"{s.name}.{n}" for s in self._subnets.values() for n in s._parameter_names())
        return [*dict.fromkeys([*self._parameters, *inner])]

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


class Subnet(Net):
    """A net inside another, made by `Net.subnet`. `host["up"]` is its `up` as that net knows it."""

    def __init__(self, name: str, net: Net, depth: int) -> None:
        if depth > limits.SUBNET_DEPTH:
            raise LimitError(f"subnets may nest {limits.SUBNET_DEPTH} deep; merge some levels")
        vars(self).update(vars(Declarations.copy(net)))
        self.name, self._depth, self._declared, self._subnets = name, depth, None, {}
        #: How many there are. With None there is one, and its names have no number.
        self.copies: Expr | None = None
        #: The place of the enclosing net that stands in for each of some places of its own.
        self.share: Mapping[str, str] = {}
        for inner in net._subnets.values():
            self._subnets[inner.name] = twin = Subnet(inner.name, inner, depth + 1)
            twin.copies, twin.share = inner.copies, inner.share

    def __getitem__(self, name: str) -> Name:
        """Its place, parameter, formula or measure; `host["3.up"]` is that of the third copy."""
        number, _, rest = str(name).partition(".")
        super().__getitem__(rest if self.copies is not None and number.isdecimal() else str(name))
        return Name(f"{self.name}.{canonical(name)}")

    def _placing(self) -> Hashable:
        return self.name, id(self.copies), frozenset(self.share.items())


# A measure may share its name with a place or formula, as they are never read in one position.
_RIVALS = {
    "parameters": ("parameters", "places", "formulas", "measures"),
    "places": ("parameters", "places", "formulas"),
    "formulas": ("parameters", "places", "formulas"),
    "measures": ("parameters", "measures"),
    "transitions": ("transitions",),
    "subnets": ("subnets",),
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
