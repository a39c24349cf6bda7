"""The promise that every program written against version 0.1.0 keeps working.

interface.json has that version's names, arguments and flags. calls.json says how many arguments
went by position, which had no default, which keys each spec took, and which flags had a short form.
"""

import functools
import inspect
import json
import re
from pathlib import Path

import pytest

import srn

FILES = Path(__file__).with_name("files")
INTERFACE = json.loads((FILES / "interface.json").read_bytes())
CALLS = json.loads((FILES / "calls.json").read_bytes())
COMMANDS = [name for name in INTERFACE if name.startswith("srn ")]


def public(name):
    """The object of that name, which each module on the way must export."""
    path = name.removeprefix("srn.").split(".")
    if path[0] == "Chain":
        path.insert(0, "markov")

    def step(owner, part):
        found = getattr(owner, part)
        assert not inspect.ismodule(owner) or inspect.ismodule(found) or part in owner.__all__
        return found

    return functools.reduce(step, path, srn)


@pytest.mark.parametrize("name", [name for name in INTERFACE if name not in COMMANDS])
def test_a_name_keeps_its_arguments(name):
    found, released = public(name), INTERFACE[name]
    if not released:
        if inspect.isfunction(found):
            inspect.signature(found).bind(*["self"] * (not name.startswith("srn.")))
        return
    signature = inspect.signature(found.__init__ if inspect.isclass(found) else found)
    now = {key: p for key, p in signature.parameters.items() if key != "self"}
    assert [key for key in now if key in released] == released
    call = CALLS[name]
    positional = [key for key, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert positional[: call["positional"]] == released[: call["positional"]]
    variadic = {key for key, p in now.items() if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    assert {key for key, p in now.items() if p.default is p.empty} <= {*call["required"], *variadic}


@pytest.mark.parametrize("name", [name for name in CALLS if "keys" in CALLS[name]])
def test_a_spec_keeps_its_keys(name):
    fields = public(name).model_fields
    assert fields.keys() >= set(CALLS[name]["keys"])
    assert {key for key in fields if fields[key].is_required()} <= set(CALLS[name]["required"])


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_keeps_its_flags(cli, command):
    run = cli(command.removeprefix("srn "), "--help")
    short = {flag: letter for letter, flag in re.findall(r"(?m)^  (?:(-\w), )?(--[\w-]+)", run.out)}
    assert short.keys() >= set(INTERFACE[command])
    assert short.items() >= CALLS[command].items()


@pytest.mark.parametrize("kind", [file.stem[4:] for file in sorted(FILES.glob("new_*"))])
def test_a_starter_is_still_offered(cli, kind):
    assert cli("new", kind).status == 0
    assert kind in "".join(cli("new", "--help").out.partition("Arguments")[2].split())
