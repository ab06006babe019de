"""Files of release 0.1.0, for the sources whose mesh or forces have been corrected since."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.cli import _geometry, main
from fpsens.cli.optimize import _limits
from fpsens.problems import Airfoil
from fpsens.problems.geometry import load_mesh
from fpsens.report.airfoil import View
from support.airfoil import su2_file

X = [2.0, 0.4, 0, 0, 0]


@pytest.fixture(scope="module")
def wings():
    wing = Airfoil("naca6406", cells=32, bumps=3)
    return wing, Airfoil(wing.mesh.former, bumps=3)


def test_a_run_resumes_on_the_new_grid_and_a_result_keeps_its_own(wings, tmp_path):
    wing, former = wings
    old = fpsens.solve(former, X, checkpoint=tmp_path / "run.npz")
    assert np.array_equal(wing.surface(old)["x"], former.surface(old)["x"])
    assert np.array_equal(View(old, wing).bodies, View(old, former).bodies)
    resumed, fresh = fpsens.solve(wing, X, checkpoint=tmp_path / "run.npz"), fpsens.solve(wing, X)
    assert_allclose(resumed.y, fresh.y, atol=1e-7)
    assert abs(resumed.y[0] - old.y[0]) > 1e-4
    with pytest.raises(fpsens.InputError, match="another problem"):
        fpsens.solve(Airfoil("naca6405", cells=32, bumps=3), X, checkpoint=tmp_path / "run.npz")


@pytest.mark.parametrize(
    "flags",
    [
        "naca6406 --cells 32 --alpha 2 --lift 1.1",
        # The offset changes the lift's sign, and with it the side of the margin.
        "offset.su2 --alpha 1",
    ],
)
def test_a_design_goes_on_with_the_task_that_it_had(tmp_path, monkeypatch, capsys, flags):
    monkeypatch.chdir(tmp_path)
    su2_file(tmp_path / "offset.su2", load_mesh("naca0012", cells=24), heading="AOA_OFFSET= -2\n")
    words = f"optimize airfoil {flags} --bumps 3 --mach 0.4"
    words += " --no-plot --json --checkpoint design.npz --max-iter"
    current = _geometry.airfoil
    with monkeypatch.context() as released:
        released.setattr(_limits, "on_shape", _limits.as_released)
        released.setattr(_limits, "moment_range", lambda *_: np.array([[-np.inf], [np.inf]]))
        released.setattr(_geometry, "airfoil", lambda *a, **k: current(*a, **k)._as_released)
        main([*words.split(), "1"])
    early = json.loads(capsys.readouterr().out)
    main([*words.split(), "2"])
    found = json.loads(capsys.readouterr().out)
    assert "went on without them" in " ".join(found["notes"])
    assert found["history"]["value"][:2] == early["history"]["value"]
