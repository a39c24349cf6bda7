"""The statements of PRISM's model files and property files."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from srn.expressions.tree import ONE, Expr
from srn.translators.prism.terms import Terms
from srn.translators.prism.tokens import Position

T = TypeVar("T")
_OTHER_TYPES = {
    **{name: name for name in ("dtmc", "mdp", "pta", "pomdp", "popta", "ctmdp", "ma", "lts")},
    **{name: f"{name}, a game" for name in ("smg", "csg", "tsg")},
    **{"probabilistic": "dtmc", "nondeterministic": "mdp"},
}


class Definition(NamedTuple):
    """A formula, a label, a property or the initial states."""

    value: Expr
    at: Position


class Constant(NamedTuple):
    """`kind` is "int", "double" or "bool". An open constant has no `value`."""

    kind: str
    value: Expr | None
    at: Position


class Variable(NamedTuple):
    """`kind` is "int" or "bool". Only a bounded int has `bounds`."""

    name: str
    kind: str
    bounds: tuple[Expr, ...]
    start: Expr | None
    at: Position


class Command(NamedTuple):
    """`updates` pairs each rate with its assignments. The `action` may be empty."""

    action: str
    guard: Expr
    updates: list[tuple[Expr, list[tuple[str, Expr]]]]
    at: Position


class Module(NamedTuple):
    """A module, or with a `base` the `renaming` of one."""

    variables: list[Variable]
    commands: list[Command]
    at: Position
    base: str | None = None
    renaming: tuple[tuple[str, str], ...] = ()


class Reward(NamedTuple):
    """An item of a reward structure. That of a state has None for its `action`."""

    action: str | None
    guard: Expr
    value: Expr
    at: Position


class System(NamedTuple):
    """`op` is "module", "system", "||", "|||", "|[]|", "hide" or "rename" (of pairs of `names`)."""

    op: str
    parts: list[System]
    names: list[str]
    at: Position


@dataclass
class Program:
    """What a model and its properties declare. Labels are formulas whose names are in quotes."""

    constants: dict[str, Constant] = field(default_factory=dict)
    formulas: dict[str, Definition] = field(default_factory=dict)
    globals: list[Variable] = field(default_factory=list)
    modules: dict[str, Module] = field(default_factory=dict)
    #: By name, or by their number from 1 if they have none.
    rewards: dict[str, list[Reward]] = field(default_factory=dict)
    systems: dict[str, System] = field(default_factory=dict)
    initial: Definition | None = None
    properties: dict[str, Definition] = field(default_factory=dict)

    def names(self) -> Container[str]:
        """Every identifier that an expression may hold."""
        modules = self.modules.values()
        variables = (*self.globals, *(v for module in modules for v in module.variables))
        renamed = (new for module in modules for _, new in module.renaming)
        return {*self.constants, *self.formulas, *(v.name for v in variables), *renamed}


class Parser(Terms):
    """Adds the statements of one file to a `Program`."""

    def model(self) -> Program:
        """The file as a model."""
        program, typed = Program(), False
        while self.peek().kind != "end":
            at = self.position
            if self.accept("ctmc") or self.accept("stochastic"):
                typed = True
            elif kind := _OTHER_TYPES.get(self.peek().text):
                at.fail(f"this model's type is {kind}, and srn reads only the type ctmc")
            elif self.accept("global"):
                program.globals.append(self._variable())
            elif self.accept("module"):
                _add(program.modules, self.name(), self._module(at), at)
            elif self.accept("rewards"):
                number = str(len(program.rewards) + 1)
                _add(program.rewards, self._title() or number, self._rewards(), at)
            elif self.accept("init"):
                if program.initial:
                    at.fail("a model may have one 'init ... endinit'")
                program.initial = Definition(self.expression(), at)
                self.expect("endinit")
            elif self.accept("system"):
                named = self.peek(1).kind in ("name", "quoted") or self.peek(1).text == "("
                name = self._title() if named and self.peek(1).text != "endsystem" else ""
                _add(program.systems, name, self._system(), at)
                self.expect("endsystem")
            elif not self._definition(program):
                self.unexpected("ctmc, const, formula, label, global, module, rewards or init")
        if not typed:
            Position(self.file, 1).fail(
                "the model has no type, so PRISM takes it for an mdp; if it is a CTMC, write "
                "ctmc at its top"
            )
        if not program.modules:
            self.position.fail("the model has no module")
        return program

    def properties(self, program: Program) -> None:
        """Add the file's properties, constants and labels. Semicolons may be left out."""
        self.declared = program.names()
        while self.peek().kind != "end":
            at = self.position
            if self._definition(program):
                self.declared = program.names()
            elif not self.accept(";"):
                name = f"property_{len(program.properties) + 1}"
                if self.peek().kind == "quoted" and self.peek(1).text == ":":
                    name = self.quoted()
                    self.take()
                _add(program.properties, name, Definition(self.expression(), at), at)

    def _title(self) -> str:
        return self.quoted() if self.peek().kind == "quoted" else ""

    def _definition(self, program: Program) -> bool:
        at = self.position
        if self.peek().text in ("const", "rate", "prob") and self.peek(1).kind == "name":
            kind = "int" if self.take() == "const" else "double"
            if self.peek().text in ("int", "double", "bool"):
                kind = self.take()
            name = self.name()
            value = self.expression() if self.accept("=") else None
            _add(program.constants, name, Constant(kind, value, at), at)
        elif self.peek().text in ("formula", "label"):
            name = self.name() if self.take() == "formula" else f'"{self.quoted()}"'
            if name in ('"init"', '"deadlock"'):
                at.fail(f"the label {name} is built in; choose another name")
            self.expect("=")
            _add(program.formulas, name, Definition(self.expression(), at), at)
        else:
            return False
        self.expect(";")
        return True

    def _variable(self) -> Variable:
        at, name, bounds = self.position, self.name(), list[Expr]()
        self.expect(":")
        kind = self.take() if self.peek().text in ("int", "bool") else ""
        if not kind:
            if not self.accept("["):
                self.unexpected("a range, int or bool")
            bounds.append(self.expression())
            self.expect("..")
            bounds.append(self.expression())
            self.expect("]")
        start = self.expression() if self.accept("init") else None
        self.expect(";")
        return Variable(name, kind or "int", tuple(bounds), start, at)

    def _module(self, at: Position) -> Module:
        if self.accept("="):
            base = self.name()
            self.expect("[")
            pairs = self.several(lambda: self._pair("="))
            self.expect("]", "endmodule")
            return Module([], [], at, base, tuple(pairs))
        module = Module([], [], at)
        while not self.accept("endmodule"):
            if self.sees("["):
                module.commands.append(self._command())
            elif self.peek(1).text == ":":
                module.variables.append(self._variable())
            else:
                self.unexpected("a variable, a command or 'endmodule'")
        return module

    def _pair(self, *between: str) -> tuple[str, str]:
        old = self.name()
        self.expect(*between)
        return old, self.name()

    def _action(self) -> str:
        self.expect("[")
        action = "" if self.sees("]") else self.name()
        self.expect("]")
        return action

    def _command(self) -> Command:
        at, action, guard = self.position, self._action(), self.expression()
        self.expect("->")
        updates = self.several(self._update, "+")
        self.expect(";")
        return Command(action, guard, updates, at)

    def _update(self) -> tuple[Expr, list[tuple[str, Expr]]]:
        rate: Expr = ONE
        if not (self.sees("true", ";") or (self.sees("(") and self.peek(2).text == "'")):
            rate = self.expression()
            self.expect(":")
        return rate, [] if self.accept("true") else self.several(self._assignment, "&")

    def _assignment(self) -> tuple[str, Expr]:
        self.expect("(")
        name = self.name()
        self.expect("'", "=")
        value = self.expression()
        self.expect(")")
        return name, value

    def _rewards(self) -> list[Reward]:
        items = []
        while not self.accept("endrewards"):
            at, action = self.position, self._action() if self.sees("[") else None
            guard = self.expression()
            self.expect(":")
            items.append(Reward(action, guard, self.expression(), at))
            self.expect(";")
        return items

    def _system(self) -> System:
        at, parts = self.position, [self._pair_of_systems()]
        while self.accept("|", "|", "|"):
            parts.append(self._pair_of_systems())
        while not self.sees("|", "|", "|") and self.accept("|", "|"):
            parts[-1] = System("||", [parts[-1], self._pair_of_systems()], [], at)
        if self.sees("|"):
            self.position.fail("put parentheses round the parts that are composed first")
        return System("|||", parts, [], at)

    def _pair_of_systems(self) -> System:
        left = self._operand_of_system()
        if not self.accept("|", "["):
            return left
        actions = self.several(self.name)
        self.expect("]", "|")
        return System("|[]|", [left, self._operand_of_system()], actions, left.at)

    def _operand_of_system(self) -> System:
        at = self.position
        if self.accept("("):
            system = self._system()
            self.expect(")")
        elif title := self._title():
            system = System("system", [], [title], at)
        else:
            system = System("module", [], [self.name()], at)
        while True:
            if self.accept("/", "{"):
                system = System("hide", [system], self.several(self.name), at)
            elif self.accept("{"):
                pairs = self.several(lambda: self._pair("<", "-"))
                system = System("rename", [system], [name for pair in pairs for name in pair], at)
            else:
                return system
            self.expect("}")


def _add(table: dict[str, T], name: str, value: T, at: Position) -> None:
    if name in table:
        at.fail(f"'{name}' is declared twice; rename one of them")
    table[name] = value
