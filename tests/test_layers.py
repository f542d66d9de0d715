"""Imports point down the table in docs/architecture.md, and never go round in a circle.

The sources are read as text, since import-linter sees neither Cython files nor their cimports.
"""

import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src" / "tmap"
IMPORT = re.compile(
    r"^ *(?:from (tmap[\w.]*) c?import (\([^)]*\)|.*)|c?import (tmap[\w.]*))", re.MULTILINE
)
FOR_TYPES_ONLY = re.compile(r"^if TYPE_CHECKING:\n(?:    .*\n|\n)*", re.MULTILINE)


def layers():
    """From the top down."""
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    return re.findall(r"^\| `(\w+)(?:/|\.pyx?)` \|", page, re.MULTILINE)


def sources():
    texts = {}
    for file in PACKAGE.rglob("*"):
        if file.suffix in (".py", ".pyx", ".pxd", ".pxi"):
            parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
            name = ".".join(parts).removesuffix(".__init__")
            texts[name] = texts.get(name, "") + file.read_text("utf-8")
    return texts


def imported(text, modules):
    for package, names, whole in IMPORT.findall(text):
        members = {f"{package}.{name}" for name in re.findall(r"\w+", names)} & set(modules)
        yield from members or [package or whole]


def upward(texts):
    rank = {f"tmap.{layer}": i for i, layer in enumerate(layers())}

    def depth(module):
        return rank.get(".".join(module.split(".")[:2]), -1)

    return [
        f"{module} imports {other}"
        for module, text in texts.items()
        for other in imported(text, texts)
        if depth(other) < depth(module)
    ]


def in_order(texts):
    graph = {
        module: set(imported(FOR_TYPES_ONLY.sub("", text), texts)) - {module}
        for module, text in texts.items()
    }
    return list(graphlib.TopologicalSorter(graph).static_order())


def test_the_table_lists_every_layer():
    assert set(layers()) == {name.split(".")[1] for name in sources() if "." in name}


def test_imports_point_down():
    assert upward(sources()) == []


def test_no_import_goes_round_in_a_circle():
    assert "tmap._solver.newton" in in_order(sources())


@pytest.mark.parametrize(
    "line",
    [
        "from tmap._solver.step import Step",
        "from tmap._solver cimport (\n    step,\n)",
        "    import tmap._solver.step",
    ],
)
def test_a_breach_is_found(line):
    texts = sources()
    texts["tmap._core"] += f"\n{line}\n"
    assert upward(texts) == ["tmap._core imports tmap._solver.step"]
    with pytest.raises(graphlib.CycleError):
        in_order(texts)
