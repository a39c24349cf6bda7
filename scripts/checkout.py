"""What is in this checkout, for the scripts and tests that go through all of it."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
#: The folders beside srn/ that are installed inside it.
LINKED = ("cli", "library", "translators")


def package_files() -> dict[str, Path]:
    """Each file of the package, by its path once installed."""
    found = {}
    for folder in ("srn", *LINKED):
        for file in sorted((ROOT / folder).rglob("*")):
            parts = file.relative_to(ROOT).parts
            is_link = folder == "srn" and parts[1] in LINKED
            is_litter = any(part.startswith((".", "__pycache__")) for part in parts)
            if file.is_file() and not is_link and not is_litter:
                found["srn/" + "/".join(parts).removeprefix("srn/")] = file
    return found


def modules() -> dict[str, Path]:
    """The source of each module that can be imported, by its name."""
    return {
        path.removesuffix(".py").removesuffix("/__init__").replace("/", "."): file
        for path, file in package_files().items()
        if file.suffix == ".py" and file.stem != "__main__"
    }
