"""Imports point one way. Those inside functions and those for type checkers count too."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Lowest first. A part of gpuprop may import only from itself and from the lines above its own.
LAYERS = (
    "version errors status",
    "basics",
    "materials fields",
    "surfaces volumes",
    "detector",
    "hits settings tracks",
    "flat_table keywords",
    "result sequences",
    "alignment_result fit_result simulated_result formulae",
    "backends",
    "transport",
    "fitting",
    "alignment simulation",
    "io",
    "plots",
    "calls jobs",
    "validation",
    "cli",
    "__init__ __main__",
)
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer.split()}


def import_graph(root):
    """The modules of gpuprop that each of its modules imports."""
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (root / "gpuprop").rglob("*.py")
    }
    return {
        module: set(imported_modules(path, path.parent.relative_to(root).parts, paths)) & paths.keys()
        for module, path in paths.items()
    }


def imported_modules(path, package, known):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package[: len(package) - node.level + 1] if node.level else ()
            source = ".".join(filter(None, [*parents, node.module]))
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in known else source


def part_of(module):
    return [*module.split("."), "__init__"][1]


def wrong_way(graph):
    return sorted(
        f"{module} imports {other}"
        for module, others in graph.items()
        for other in others
        if part_of(other) != part_of(module) and HEIGHT[part_of(other)] >= HEIGHT[part_of(module)]
    )


def circle(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


@pytest.fixture(scope="module")
def graph():
    return import_graph(ROOT)


def test_every_part_has_a_layer(graph):
    assert {part_of(module) for module in graph} == HEIGHT.keys()


def test_imports_point_down(graph):
    assert wrong_way(graph) == []


def test_no_modules_import_each_other_in_a_circle(graph):
    assert circle(graph) == []


@pytest.mark.parametrize("line", ["import gpuprop.io", "from gpuprop import io", "from ..io import read"])
def test_the_checks_find_an_import_inside_a_function(tmp_path, line):
    for name, text in {"io/__init__": "from gpuprop.basics.a import f", "basics/a": f"def f():\n    {line}"}.items():
        path = tmp_path / "gpuprop" / f"{name}.py"
        path.parent.mkdir(parents=True)
        path.write_text(text)
    faulty = import_graph(tmp_path)
    assert wrong_way(faulty) == ["gpuprop.basics.a imports gpuprop.io"]
    assert set(circle(faulty)) == {"gpuprop.basics.a", "gpuprop.io"}
