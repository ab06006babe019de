"""Write a release's files and interface into this folder, for tests/test_released.py.

Those of 0.1.0 were written by commit efec1d5, and are never written again. For a later release,
run this with that release's Python, from the top of its checkout:

    PYTHONPATH=tests python tests/support/released/record.py
"""

import json
import os
import shutil
import tempfile
from contextlib import chdir, suppress
from importlib.metadata import version
from pathlib import Path

import fpsens
from fpsens.problems import Potential
from support.interface import listing
from support.landscapes import ROSENBROCK, Landscape

HERE = Path(__file__).resolve().parent
FOLDER = HERE / version("fpsens")


def interrupted(call, after, *arguments, **options):
    """As by Ctrl-C, after that many calls of its callback."""
    calls = iter(range(after, 0, -1))

    def callback(_):
        if next(calls) == 1:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        call(*arguments, callback=callback, **options)


FOLDER.mkdir()
entries = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in listing().items())
(FOLDER / "interface.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")

# Potential's data come from exact arithmetic, so its identity is the same on every machine.
potential = Potential(8)
fpsens.hessian(potential, tol=1e-4).save(FOLDER / "result.npz")
slow = Landscape([-1.2, 1], f=ROSENBROCK)
plain = {"accelerate": False, "schedule": "piggyback"}
interrupted(fpsens.gradient, 30, slow, checkpoint=FOLDER / "run.npz", **plain)
interrupted(fpsens.minimize, 2, potential, method="L-BFGS-B", checkpoint=FOLDER / "minimize.npz")

with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
    shutil.copytree(HERE.parents[2] / "examples" / "legacy", ".", dirs_exist_ok=True)
    os.environ["FPSENS_CACHE"] = scratch
    plate = fpsens.wrap(
        ["plate.f", "adapter.f"],
        design_names=["cond", "beta", "hconv", "emiss"],
        flags=["-Wl,--strip-all"],  # which also leaves out this machine's paths
        folder=FOLDER / "plate",
    )
interrupted(fpsens.gradient, 30, plate, None, "y(1)", checkpoint=FOLDER / "plate-run.npz", **plain)
