"""What users install: a source distribution, and the wheel that pip builds from it.

Meson packs the last commit, so these tests do not see changes that are not committed. They use the
package index, as any installation does, but only for the versions in tools/constraints.txt.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import venv
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import fpsens
from fpsens.problems import Airfoil
from fpsens.tapenade.locate import find_tapenade, supported_platform

ROOT = Path(__file__).resolve().parents[1]
CONSTRAINTS = ROOT / "tools" / "constraints.txt"
# An isolated build heeds the first in an older pip, and the second in a newer one. As an address,
# the path may hold spaces.
EXACT = dict.fromkeys(("PIP_CONSTRAINT", "PIP_BUILD_CONSTRAINT"), CONSTRAINTS.as_uri())

pytestmark = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
needs_tapenade = pytest.mark.skipif(not supported_platform(), reason="Tapenade cannot run here")


def run(*words, status=0, **options):
    done = subprocess.run(words, capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def outside(first, **settings):
    """Variables that show nothing of the checkout or of its virtual environment."""
    folders = os.environ["PATH"].split(os.pathsep)
    system = [folder for folder in folders if not Path(folder, "..", "pyvenv.cfg").exists()]
    hidden = ("PYTHONPATH", "VIRTUAL_ENV")
    kept = {name: value for name, value in os.environ.items() if name not in hidden}
    return kept | EXACT | {"PATH": os.pathsep.join([str(first), *system]), **settings}


def unlisted(releases):
    """Those pairs of a name and a version that are not among the exact versions."""
    listed = re.findall(r"^(\S+)==(\S+)", CONSTRAINTS.read_text(), re.M)
    return {(canonicalize_name(name), number) for name, number in releases} - set(listed)


class Installation:
    """A fresh virtual environment, and an empty folder and cache to work in."""

    def __init__(self, folder, requirement):
        self.bin, self.work = folder / "venv" / "bin", folder / "work"
        self.work.mkdir()
        venv.create(self.bin.parent, symlinks=True)
        pip = sys.executable, "-m", "pip", "--python", self.bin / "python"
        run(*pip, "install", "--no-compile", requirement, env=outside(self.bin))
        self.variables = outside(self.bin, FPSENS_CACHE=str(folder / "cache"))
        if supported_platform():
            self.variables["TAPENADE_HOME"] = str(find_tapenade().home)

    def __call__(self, program, *words, status=0):
        return run(self.bin / program, *words, status=status, cwd=self.work, env=self.variables)


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    run(sys.executable, "-m", "build", "--sdist", "--no-isolation", "--outdir", folder, ROOT)
    (path,) = folder.glob("*.tar.gz")
    return path


@pytest.fixture(scope="module")
def wheel(sdist, tmp_path_factory):
    """Built as `pip install` builds it: in isolation, and here with a Java that only fails."""
    folder = tmp_path_factory.mktemp("wheel")
    for name in ("java", "tapenade"):
        (folder / name).write_text(f"#!/bin/sh\ntouch '{folder}/used'\nexit 1\n")
        (folder / name).chmod(0o755)
    variables = outside(folder, JAVA_HOME="", TAPENADE_HOME="", FPSENS_CACHE=str(folder / "cache"))
    pip = sys.executable, "-m", "pip"
    options = "--no-deps", "--verbose", "--wheel-dir", folder
    done = run(*pip, "wheel", *options, sdist, env=variables, cwd=folder)
    tools = re.findall(r"Successfully installed (.*)", done.stdout + done.stderr)
    assert tools and not unlisted(word.rsplit("-", 1) for word in " ".join(tools).split())
    assert not (folder / "used").exists()
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def bare(wheel, tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("bare"), str(wheel))


@pytest.fixture(scope="module")
def examples(sdist, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unpacked")
    shutil.unpack_archive(sdist, folder, filter="data")
    (found,) = folder.glob("*/examples")
    return found


def test_all_that_the_project_asks_for_has_an_exact_version():
    text, project = CONSTRAINTS.read_text(), tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert "://" not in text and not re.search(r"^\s*-", text, re.M)
    extras = project["project"]["optional-dependencies"].values()
    groups = project["build-system"]["requires"], project["project"]["dependencies"], *extras
    for wanted in (Requirement(line) for group in groups for line in group):
        versions = re.findall(rf"^{canonicalize_name(wanted.name)}==(\S+)", text, re.M)
        assert versions or wanted.name == "fpsens", f"{wanted}: run `make constraints`"
        assert all(number in wanted.specifier for number in versions), wanted


def test_an_installation_takes_those_versions(bare):
    found = bare.bin.parent.glob("lib/*/site-packages/*.dist-info")
    assert unlisted(path.stem.split("-") for path in found) == {("fpsens", version("fpsens"))}


def test_types_and_licence_ship(sdist, wheel):
    with tarfile.open(sdist) as archive:
        assert {"LICENSE", "python/fpsens/py.typed"} <= {
            name.partition("/")[2] for name in archive.getnames()
        }
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        (licence,) = (name for name in names if name.endswith("/LICENSE"))
        assert archive.read(licence) == (ROOT / "LICENSE").read_bytes()
    assert "fpsens/py.typed" in names
    assert not [name for name in names if "fpsens-solver" in name or name.startswith("tests")]
    assert not [name for name in names if name.endswith((".pyc", ".mod", ".jar", ".a"))]


def test_the_airfoil_runs_outside_the_checkout(bare):
    assert bare("python", "-c", "import fpsens; print(fpsens.__file__)").stdout.startswith(
        str(bare.bin.parent)
    )
    found = json.loads(bare("fpsens", "airfoil", "--cells", "48", "--hessian", "--json").stdout)
    expected = fpsens.jacobian(Airfoil("naca0012", cells=48))
    assert found["converged"] and len(found["tensor"]) == 3
    assert found["lift"] == pytest.approx(expected.y[0], rel=1e-7)
    assert found["jacobian"][1] == pytest.approx(expected.jacobian[1], rel=1e-5)


@needs_tapenade
def test_the_legacy_example_runs_outside_the_checkout(wheel, examples, bare, tmp_path):
    installed = Installation(tmp_path, f"{wheel}[wrap]")
    legacy = examples / "legacy"
    rows = [
        line.split() for line in installed("python", legacy / "calibrate.py").stdout.split("\n")
    ]
    fits = [[float(word) for word in row[1:]] for row in rows[1:5]]
    assert all(fitted == pytest.approx(true, abs=1e-4) != start for start, fitted, true in fits)

    # A built folder needs no extra, no Java and no compiler.
    installed("fpsens", "wrap", legacy / "plate.f", legacy / "adapter.f", "-o", tmp_path / "plate")
    variables = {"PATH": str(bare.bin)}
    done = run(bare.bin / "fpsens", "run", tmp_path / "plate", "--json", env=variables)
    assert json.loads(done.stdout)["converged"]


def test_every_module_imports_without_the_extras(bare):
    code = (
        "import importlib, pkgutil, fpsens\n"
        "def walk(package):\n"
        "    for found in pkgutil.iter_modules(package.__path__, package.__name__ + '.'):\n"
        "        if not any(s in found.name for s in ('__main__', 'interop.', '_native.')):\n"
        "            module = importlib.import_module(found.name)\n"
        "            print(found.name)\n"
        "            found.ispkg and walk(module)\n"
        "walk(fpsens)"
    )
    assert "fpsens.tapenade.differentiate" in bare("python", "-c", code).stdout


SMALL = "airfoil", "--cells", "32"
SOLVED = "import fpsens, fpsens.problems as p; r = fpsens.solve(p.Bratu(4, wall='top'), [1] * 4)"
FEATURES = [
    ("jax", ("python", "-c", "import fpsens.interop.jax")),
    ("openmdao", ("python", "-c", "import fpsens.interop.openmdao")),
    ("plot", ("python", "-c", f"{SOLVED}; r.plot()")),
    ("plot", ("fpsens", *SMALL, "--report", "page.html")),
    ("mesh", ("fpsens", *SMALL, "--vtk", "fields.vtu")),
    pytest.param(
        "wrap", ("fpsens", "wrap", "plate.f", "adapter.f", "-o", "a"), marks=needs_tapenade
    ),
]


@pytest.mark.parametrize(("extra", "command"), FEATURES)
def test_a_missing_extra_is_named(bare, examples, extra, command):
    shutil.copytree(examples / "legacy", bare.work, dirs_exist_ok=True)
    before, in_python = set(bare.work.iterdir()), command[0] == "python"
    complaint = bare(*command, status=1 if in_python else 2).stderr
    assert f"[{extra}]" in complaint.splitlines()[-1]
    assert in_python or "Traceback" not in complaint
    assert set(bare.work.iterdir()) == before
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert extra in project["optional-dependencies"]


def test_a_notebook_shows_results_without_the_extras(bare):
    assert "<table" in bare("python", "-c", f"{SOLVED}; print(r._repr_html_())").stdout
