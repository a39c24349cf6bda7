"""The modules of a program, with its formulas written out and its renamings done."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from srn.errors import ModelError, did_you_mean
from srn.expressions.tree import Expr, Name, substitute
from srn.nets.definitions import expanded
from srn.translators.prism.parser import Command, Definition, Module, Program, Variable
from srn.translators.prism.terms import FUNCTIONS


def written_out(program: Program) -> Program:
    """`program` with no formula, label or property named in an expression, and no renaming.

    As in PRISM, formulas go first, so a renaming reaches the names inside them.
    """
    table = {f'"{name}"': entry for name, entry in program.properties.items()} | program.formulas
    try:
        values = expanded("formulas", {name: entry.value for name, entry in table.items()})
    except ModelError as error:
        table[error.faults[0].key[-1]].at.fail(f"this is {error.faults[0].message}")

    def plain(expr: Expr) -> Expr:
        return substitute(expr, values)

    def defined(entry: Definition) -> Definition:
        return entry._replace(value=plain(entry.value))

    def module_of(name: str, within: tuple[str, ...]) -> Module:
        module = program.modules[name]
        if (base := module.base) is None:
            return _mapped(module, plain, {})
        if base not in program.modules:
            module.at.fail(f"unknown module '{base}'{did_you_mean(base, program.modules)}")
        if base in within:
            module.at.fail(f"the module '{name}' is a renaming of itself")
        if len(new := dict(module.renaming)) < len(module.renaming):
            module.at.fail("a name is renamed twice")
        original, names = module_of(base, (*within, base)), {a: Name(b) for a, b in new.items()}
        for variable in original.variables:
            if variable.name not in new:
                module.at.fail(f"the variable '{variable.name}' of '{base}' needs a new name")
        own = [name for v in original.variables for name in (v.name, new[v.name])]
        for used in (*new, *new.values()):
            if used in program.formulas:
                module.at.fail(
                    f"the formula '{used}' cannot be renamed; rename the variables in it"
                )
            if used in FUNCTIONS and used not in (*program.constants, *own):
                module.at.fail(f"srn cannot rename the function '{used}'; write the module out")
        return _mapped(original, lambda expr: plain(substitute(expr, names)), new)

    return replace(
        program,
        constants={
            name: c if c.value is None else c._replace(value=plain(c.value))
            for name, c in program.constants.items()
        },
        formulas={name: defined(entry) for name, entry in program.formulas.items()},
        globals=[_variable(variable, plain, {}) for variable in program.globals],
        modules={name: module_of(name, (name,)) for name in program.modules},
        rewards={
            name: [r._replace(guard=plain(r.guard), value=plain(r.value)) for r in items]
            for name, items in program.rewards.items()
        },
        initial=program.initial and defined(program.initial),
        properties={name: defined(entry) for name, entry in program.properties.items()},
    )


def _mapped(module: Module, change: Callable[[Expr], Expr], new: Mapping[str, str]) -> Module:
    def command(c: Command) -> Command:
        updates = [
            (change(rate), [(new.get(name, name), change(value)) for name, value in assignments])
            for rate, assignments in c.updates
        ]
        return Command(new.get(c.action, c.action), change(c.guard), updates, c.at)

    variables = [_variable(variable, change, new) for variable in module.variables]
    return Module(variables, [*map(command, module.commands)], module.at)


def _variable(v: Variable, change: Callable[[Expr], Expr], new: Mapping[str, str]) -> Variable:
    start = None if v.start is None else change(v.start)
    return Variable(new.get(v.name, v.name), v.kind, tuple(map(change, v.bounds)), start, v.at)
