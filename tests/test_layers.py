"""Imports run one way, between packages and inside them."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
PACKAGE = TESTS.parent / "python" / "fpsens"
VOCABULARY = {"errors", "problem", "result", "files"}
ENGINE = VOCABULARY | {"iteration", "checking", "derivatives", "reduced"}
ALLOWED = {
    "errors": set(),
    "problem": set(),
    "files": {"errors", "problem"},
    "result": VOCABULARY,
    "iteration": VOCABULARY,
    "derivatives": VOCABULARY | {"iteration"},
    "reduced": ENGINE,
    "checking": ENGINE,
    "optimize": ENGINE,
    "problems": VOCABULARY | {"derivatives"},
    "tapenade": {"errors", "files"},
    "compiler": {"errors", "files"},
    "wrapping": VOCABULARY | {"checking", "derivatives", "compiler", "tapenade"},
    "interop": ENGINE,
    "report": ENGINE | {"problems"},
}


@cache
def imports(package):
    """Each module's path, such as ("files", "text"), with those of the modules that it imports.

    Imports inside functions and those for type checkers count too.
    """
    files = {
        path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")
    }
    found = {}
    for module, path in files.items():
        home, names = ".".join([package.name, *module[:-1]]), []
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), home)
                names += [f"{source}.{name.name}" for name in node.names]
            elif isinstance(node, ast.Import):
                names += [name.name for name in node.names]
        ours = [name.split(".")[1:] for name in names if name.split(".")[0] == package.name]
        found[module] = {defining_module(tuple(parts), files) for parts in ours} - {module}
    return found


def defining_module(parts, modules):
    candidates = (parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__"))
    return next(candidate for candidate in candidates if candidate in modules)


def circles(package):
    """Circles among the members of each folder; a folder within it counts as one member."""
    graphs = defaultdict(lambda: defaultdict(set))
    for module, targets in imports(package).items():
        for target in targets:
            depth = next(i for i, (a, b) in enumerate(zip(module, target, strict=False)) if a != b)
            graphs[module[:depth]][module[depth]].add(target[depth])
    for folder, graph in graphs.items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            yield "/".join(folder), sorted(set(error.args[1]))


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_those_below_it(layer):
    inside = [targets for module, targets in imports(PACKAGE).items() if module[0] == layer]
    assert inside
    used = {target[0] for targets in inside for target in targets}
    assert {name for name in used if not name.startswith("_")} <= ALLOWED[layer] | {layer}


def test_no_package_has_a_circle():
    assert list(circles(PACKAGE)) == []


def test_circles_are_found_between_modules_and_between_folders(tmp_path):
    sources = {
        "a/one.py": "def late():\n    from . import two",
        "a/two.py": "from .one import late\nfrom ..b.three import x",
        "b/three.py": "x = 1",
        "b/four.py": "import top.a.one",
    }
    for name, text in sources.items():
        (path := tmp_path / "top" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert dict(circles(tmp_path / "top")) == {"a": ["one", "two"], "": ["a", "b"]}


def test_test_folders_mirror_the_packages():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == {"benchmarks"}
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert packages <= {folder.parts[0] for folder in folders if folder.parts}
