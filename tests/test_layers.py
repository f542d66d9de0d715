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
INCLUDE = re.compile(r'^include "(.+)"$', re.MULTILINE)
PROSE = re.compile(r'(?s:""".*?""")|"[^"\n]*"|#.*')


def layers():
    """From the top down."""
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    return re.findall(r"^\| `(\w+)(?:/|\.pyx?)` \|", page, re.MULTILINE)


def with_includes(file):
    text = file.read_text("utf-8")
    return INCLUDE.sub(lambda line: with_includes(file.parent / line[1]), text)


def sources():
    texts = {}
    for file in PACKAGE.rglob("*"):
        if file.suffix in (".py", ".pyx", ".pxd"):
            parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
            name = ".".join(parts).removesuffix(".__init__")
            texts[name] = texts.get(name, "") + with_includes(file)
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


def global_names(code):
    """The classes, functions and constants that it defines, and all that it imports."""
    defined = re.findall(r"(?m)^(?:c?def|ctypedef|class) [^(:=\n]*?(\w+) ?[(:=]", code)
    constants = re.findall(r"(?m)\b([A-Z][A-Z_0-9]+) =|^    ([A-Z][A-Z_0-9]+) *$", code)
    imports = re.findall(r"\bc?import (\([^)]*\)|.*)", code)
    return {*defined, *map("".join, constants), *re.findall(r"\w+", " ".join(imports))}


def borrowed(include, module):
    """The names that an include takes from the rest of its module, with no import."""
    include, module = PROSE.sub("", include), PROSE.sub("", module)
    used = re.findall(r"(?<![.\w])([A-Z]\w*|\w+(?=[(.]))", include)
    methods = re.findall(r"(?m)^ +c?def [^(=\n]*?(\w+)\(", include)
    return set(used) & global_names(module) - global_names(include) - set(methods)


def test_the_table_lists_every_layer():
    assert set(layers()) == {name.split(".")[1] for name in sources() if "." in name}


def test_imports_point_down():
    assert upward(sources()) == []


def test_no_import_goes_round_in_a_circle():
    assert "tmap._engine.newton" in in_order(sources())


@pytest.mark.parametrize(
    "line",
    [
        "from tmap._solver.solver import Solver",
        "from tmap._solver cimport (\n    solver,\n)",
        "    import tmap._solver.solver",
    ],
)
def test_a_breach_is_found(line):
    texts = sources()
    texts["tmap._core"] += f"\n{line}\n"
    assert upward(texts) == ["tmap._core imports tmap._solver.solver"]
    with pytest.raises(graphlib.CycleError):
        in_order(texts)


def test_an_include_counts_as_part_of_its_module():
    texts = sources()
    assert "tmap._results.cox_result" in imported(texts["tmap._families.kernels"], texts)
    assert "tmap._results.cox_result" not in imported(texts["tmap._families.cox"], texts)


def test_includes_import_what_they_use():
    """One that does not can form a circle with its includer, which no import shows."""
    texts, found = sources(), {}
    for file in PACKAGE.rglob("*.pyx"):
        module = texts[".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)]
        for name in INCLUDE.findall(file.read_text("utf-8")):
            names = borrowed(with_includes(file.parent / name), module)
            if names:
                found[name] = names
    assert found == {}


@pytest.mark.parametrize(
    ("rest", "name"),
    [
        ("cdef class Outer(Base):", "Outer"),
        ("cdef inline double helper(double x):", "helper"),
        ("cdef double LOW = 0, LIMIT = 1", "LIMIT"),
        ("import numpy as np", "np"),
    ],
)
def test_a_borrowed_name_is_found(rest, name):
    include = "cdef f(Outer a):\n    return np.sqrt(helper(LIMIT))\n"
    assert borrowed(include, f"{rest}\n{include}") == {name}
