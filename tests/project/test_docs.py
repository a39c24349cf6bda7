"""Every page runs from top to bottom, in a folder that holds the examples.

Python blocks are run. A block whose first line is a comment with a file name is saved. In console
blocks each `$ srn` line is run, and each line shown must be part of what it prints.

The examples in docstrings run in such a folder too, with `srn` imported.
"""

import doctest
import re
import runpy
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest
from checkout import PAGES, ROOT, modules

import srn


def squeezed(text):
    return " ".join(text.split())


def run_console(cli, block):
    for entry in re.split(r"(?m)^\$ ", block.replace("\\\n", ""))[1:]:
        command, *shown = entry.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        assert program == "srn", "use an sh block for what the tests cannot run"
        target = arguments[-1] if arguments[-2:-1] == [">"] else None
        run = cli(*arguments[: -2 if target else None])
        if target:
            Path(target).write_text(run.out, encoding="utf-8")
        assert run.status == any(line.startswith("error:") for line in shown), (command, run.err)
        for line in shown:
            line = re.sub(r"(\d) +\de[-+]\d+$", r"\1", line)  # Errors may differ by machine.
            assert line == "..." or squeezed(line) in squeezed(run.out + run.err), (
                command,
                run.out,
            )


@pytest.fixture
def beside_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, cli, beside_examples):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    names = {}
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", text):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
        elif language == "console":
            run_console(cli, block)
        elif named := re.match(r"(?:#|//) ([\w.-]+\.\w+)\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")


@pytest.mark.parametrize(
    "name", [name for name, file in modules().items() if b">>> " in file.read_bytes()]
)
def test_docstrings(name, beside_examples):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    run = doctest.testmod(import_module(name), globs={"srn": srn}, verbose=False, optionflags=flags)
    assert run.attempted and not run.failed


def test_the_program_for_the_type_checkers_runs(beside_examples):
    assert "a.up" in runpy.run_path(ROOT / "tests/project/typed_program.py")["site"].places


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (srn, srn.library, srn.markov, srn.translators):
        for name in module.__all__:
            assert getattr(module, name) is not None
            assert re.search(rf"`[\w.]*\b{name}\b", reference), name
