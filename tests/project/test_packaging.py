"""A clone works as a package, whether or not Git could make the links in srn/."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from importlib.util import find_spec

import pytest
from checkout import LINKED, ROOT, package_files

#: It uses each of the four folders, and a file of data.
PROGRAM = """
import pathlib, srn.translators, srn.library
from srn.cli.main import run
assert pathlib.Path(srn.translators.__file__).resolve().is_relative_to(pathlib.Path.cwd().resolve())
assert run(["new", "standby-groups"]) == 0
"""
BUILD = "import sys, hatchling.build as b; print(getattr(b, 'build_' + sys.argv[1])(sys.argv[2]))"


def run(folder, *command):
    # Git's hooks set variables that would point it at the real repository.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("GIT_", "PYTHONPATH"))}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(params=["links", "text files"])
def clone(request, tmp_path):
    folder = tmp_path / "clone"
    others = (ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"))
    for file in (*package_files().values(), *others):
        (copy := folder / file.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, copy)
    for name in LINKED:
        if request.param == "text files":  # As with core.symlinks=false.
            (folder / "srn" / name).write_text(f"../{name}")
        elif os.name == "nt":
            pytest.skip("Git makes no links on Windows unless it is told to")
        else:
            (folder / "srn" / name).symlink_to(f"../{name}")
    return folder


def assert_whole(files):
    """`files` has the content of the package, by path, and nothing else but its metadata."""
    files = {path: data for path, data in files.items() if ".dist-info/" not in path}
    assert files.keys() == package_files().keys()
    assert [
        path for path, file in package_files().items() if files[path] != file.read_bytes()
    ] == []


def build_wheel(folder):
    name = run(folder, sys.executable, "-c", BUILD, "wheel", "dist").strip()
    with zipfile.ZipFile(folder / "dist" / name) as wheel:
        return {path: wheel.read(path) for path in wheel.namelist()}


def test_it_imports_in_the_root_of_a_clone(clone):
    assert 'system = "standby-groups"' in run(clone, sys.executable, "-c", PROGRAM)


def test_a_wheel_holds_the_package_and_no_more(clone):
    assert_whole(build_wheel(clone))


def test_so_does_a_wheel_built_from_the_source_distribution(clone, tmp_path):
    name = run(clone, sys.executable, "-c", BUILD, "sdist", "dist").strip()
    with tarfile.open(clone / "dist" / name) as archive:
        assert all(member.isfile() for member in archive)
        archive.extractall(tmp_path, filter="data")
    assert_whole(build_wheel(tmp_path / name.removesuffix(".tar.gz")))


@pytest.mark.skipif(not (shutil.which("git") and find_spec("pip")), reason="needs Git and pip")
def test_pip_installs_from_a_git_url(clone, tmp_path):
    nobody = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for command in (["init"], ["add", "."], [*nobody, "commit", "--no-gpg-sign", "-m", "test"]):
        run(clone, "git", *command)
    site = tmp_path / "site"
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-compile"
    url = f"git+{clone.as_uri()}"
    run(tmp_path, sys.executable, "-m", "pip", "install", *offline, "--target", site, url)
    files = (file for file in (site / "srn").rglob("*") if file.is_file())
    assert_whole({file.relative_to(site).as_posix(): file.read_bytes() for file in files})
    assert 'system = "standby-groups"' in run(site, sys.executable, "-c", PROGRAM)
