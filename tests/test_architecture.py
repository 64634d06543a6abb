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


def test_the_core_names_no_family():
    for path in (ROOT / "rtfit" / "core").rglob("*.py"):
        assert not re.search("|".join(f'"{name}"' for name in FAMILIES), path.read_text(encoding="utf-8")), path
