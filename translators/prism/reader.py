"""A PRISM CTMC as a net, with its properties as measures."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

from srn.errors import LimitError, ModelError, located
from srn.nets.net import Net
from srn.translators.prism.constants import Constants
from srn.translators.prism.modules import written_out
from srn.translators.prism.parser import Definition, Parser, Program
from srn.translators.prism.properties import Properties
from srn.translators.prism.translation import Translation
from srn.translators.source import Source

_BESIDE = (".props", ".csl")
# What the writer keeps in comments, since a model file has no place for it.
_CLOSING = re.compile(r"^// Properties[ \t]*\n((?:[ \t]*(?://.*)?\n?)*+)\Z", re.MULTILINE)
_WEIGHT = re.compile(r'^//\s+("\w+") has probability (\d+\.?\d*(?:e-\d+)?)\s*$', re.MULTILINE)


def read(source: Source) -> Net:
    """The net of a PRISM file. Its constants are parameters, and its variables are places."""
    source.refuse_page()
    try:
        net = _net(source)
    except RecursionError:
        raise LimitError("an expression or a system is nested too deep") from None
    net.notes[:0] = source.notes
    return net


def _net(source: Source) -> Net:
    text = source.read_text()
    program = Parser(text, str(source.path)).model()
    beside = (source.path.with_suffix(s) for suffix in _BESIDE for s in (suffix, suffix.upper()))
    if path := source.properties or next((path for path in beside if path.is_file()), None):
        with located(file=str(path)):
            Parser(replace(source, path=path).read_text(), str(path)).properties(program)
    else:
        _add_closing_properties(source, text, program)
    program = written_out(program)
    weights = {label: float(p) for label, p in _WEIGHT.findall(text) if label in program.formulas}
    constants = Constants(program.constants, source.parameters)
    translation = Translation(source.path.stem, program, constants, weights)
    properties = Properties(translation)
    properties.add_formulas()
    properties.add_measures()
    return translation.net


def _add_closing_properties(source: Source, text: str, program: Program) -> None:
    """Add the properties that the closing comments hold, as `// name: property`."""
    if not (closing := _CLOSING.search(text)):
        return
    for number, line in enumerate(
        closing[1].split("\n"), text.count("\n", 0, closing.start(1)) + 1
    ):
        for colon in re.finditer(": ", line):  # A name may hold a colon too.
            parser = Parser(line[colon.end() :], str(source.path), number)
            parser.declared = program.names()
            with suppress(ModelError):
                definition = Definition(parser.expression(), parser.position)
                if parser.peek().kind == "end":
                    program.properties[line[: colon.start()].strip()[2:].strip()] = definition
                    break
        else:
            if ": " in line:
                source.notes.append(f"the comment on line {number} is not read as a property")
