"""Imports point down the layers only."""

import ast
import re

import pytest

from rtfit.families import FAMILIES
from tests.helpers import ROOT

LAYERS = [
    "core",
    "families",
    "sigmoids",
    "arguments",
    "frames",
    "results",
    "inference",
    "files",
    "plots",
    "api",
    "commands",
]
ROOMS = ["runtime", "formula", "data", "specification", "optimisation", "posterior", "joint", "models", "regression"]
#: The lowest layer that may import each library.
LIBRARIES = {"pandas": "frames", "matplotlib": "plots", "dask": "api"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in (ROOT / "rtfit").glob("*/__init__.py")))
def test_imports_point_down(folder):
    for path in (ROOT / "rtfit" / folder).rglob("*.py"):
        for name in imports(path):
            package, _, rest = name.partition(".")
            needed = rest.partition(".")[0] if package == "rtfit" else LIBRARIES.get(package, "core")
            assert LAYERS.index(needed) <= LAYERS.index(folder), f"{path.name} imports {name}"


def test_the_rooms_of_the_core_import_downwards():
    core = ROOT / "rtfit" / "core"
    assert sorted(path.relative_to(core).parts[0] for path in core.glob("*/__init__.py")) == sorted(ROOMS)
    assert [path.name for path in core.glob("*.py")] == ["__init__.py"]
    for path in core.glob("*/*.py"):
        for name in imports(path):
            if name.startswith("rtfit.core."):
                assert ROOMS.index(name.split(".")[2]) <= ROOMS.index(path.parent.name), f"{path.name} imports {name}"


def test_the_architecture_page_names_files_that_exist():
    names = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    files = [path.as_posix() for folder in ("rtfit", "tests", "benchmarks") for path in (ROOT / folder).rglob("*.py")]
    assert len(names) > 20
    assert [name for name in names if not any(file.endswith(f"/{name}") for file in files)] == []


def test_public_functions_of_the_core_have_docstrings():
    for path in (ROOT / "rtfit" / "core").rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
                assert ast.get_docstring(node), f"{path.name}: {node.name}"


def test_the_core_names_no_family():
    for path in (ROOT / "rtfit" / "core").rglob("*.py"):
        assert not re.search("|".join(f'"{name}"' for name in FAMILIES), path.read_text(encoding="utf-8")), path
