import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import fpsens
from support.contraction import Contraction, random_contraction

om = pytest.importorskip("openmdao.api")
from openmdao.utils.assert_utils import assert_check_partials  # noqa: E402

from fpsens.interop.openmdao import ProblemComponent  # noqa: E402


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model_of(problem, **options):
    model = om.Problem(reports=False)
    model.model.add_subsystem("solver", ProblemComponent(problem, **options), promotes=["*"])
    return model


def ready(problem, **options):
    model = model_of(problem, **options).setup(force_alloc_complex=True)
    model.run_model()
    return model


@pytest.mark.parametrize("method", ["fd", "cs"])
@pytest.mark.parametrize(("n", "m"), [(4, 2), (2, 3)], ids=["adjoints", "tangents"])
def test_check_partials_with_its_default_steps(n, m, method):
    model = ready(random_contraction(2, slowest=0.99, pairs=20, n=n, m=m))
    assert_check_partials(model.check_partials(method=method, out_stream=None), 1e-5, 1e-5)


@pytest.mark.parametrize("mode", ["fwd", "rev"])
def test_chosen_and_grouped_variables_match_dense_solves(mode):
    problem = random_contraction(5, slowest=0.9, pairs=3, n=5, m=3)
    inputs = {"pair": ["x4", 0], "middle": slice(2, 4)}
    model = model_of(problem, inputs=inputs, outputs={"last": "y2"}).setup(mode=mode)
    model["pair"] = [0.25, -0.5]
    model.run_model()
    x = np.array([-0.5, *problem.x0[1:4], 0.25])
    y, jacobian, _ = problem.exact(x)
    totals = model.compute_totals("last", ["pair", "middle"], return_format="array")
    assert_allclose(model["last"], y[2], rtol=1e-8)
    assert_allclose(totals, jacobian[[2]][:, [4, 0, 2, 3]], rtol=1e-6)
    assert_allclose(model.model.solver.result.x, x)


def test_indexed_names_form_vectors_and_other_names_are_made_legal():
    problem = Contraction(0.5 * np.eye(2), n=4)
    problem.design_names = ["u[0]", "u[1]", "wall heat", "k.a(1)"]
    model = ready(problem)
    assert_allclose(np.hstack([model["u"], model["wall_heat"], model["k_a"]]), problem.x0)


def test_drives_a_constrained_optimisation():
    problem = random_contraction(4, slowest=0.8, pairs=2, n=3, m=2)
    problem.E[:] = np.abs(problem.E)
    level = problem.exact(problem.x0)[0][1]
    expected = minimize(
        lambda x: problem.exact(x)[0][0],
        problem.x0,
        bounds=[(-1, 1)] * 3,
        constraints={"type": "eq", "fun": lambda x: problem.exact(x)[0][1] - level},
        tol=1e-12,
    )
    model = model_of(problem, inputs={"x": slice(None)})
    model.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-10, disp=False)
    model.model.add_design_var("x", lower=-1, upper=1)
    model.model.add_objective("y0")
    model.model.add_constraint("y1", equals=level)
    assert model.setup().run_driver().success and expected.success
    assert_allclose(model["x"], expected.x, atol=1e-4)
    assert model["y0"][0] < problem.exact(problem.x0)[0][0] - 0.1


class Fragile(Contraction):
    def validate(self, x):
        if x[0] < -5:
            raise fpsens.InputError("The mesh is inverted.")

    def residual(self, z, x):
        if x[0] > 50:
            raise fpsens.SolverError("STOP too hot")
        return super().residual(z, x) * (np.nan if x[0] > 5 else 1)


@pytest.mark.parametrize(("x", "message"), [(-9, "inverted"), (9, "non-finite"), (99, "too hot")])
def test_failures_are_analysis_errors_and_the_model_lives_on(x, message):
    problem = Fragile(0.5 * np.eye(2))
    model = ready(problem)
    model["x0"] = x
    with pytest.raises(om.AnalysisError, match=message):
        model.run_model()
    model["x0"] = 1
    model.run_model()
    assert_allclose(model["y0"], problem.exact(np.array([1, *problem.x0[1:]]))[0][0], rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": {"a": "x9"}}, "x0, x1, x2"),
        ({"inputs": {"a": 3}}, "positions"),
        ({"inputs": {"a": []}}, "positions"),
        ({"inputs": {"a": 0, "b": "x0"}}, "twice"),
        ({"inputs": ["x0"]}, "dict"),
        ({"outputs": {"x0": 0}}, "both an input and an output"),
        ({"strict": False}, "strict"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(fpsens.InputError, match=message):
        ProblemComponent(Contraction(0.5 * np.eye(2)), **options)


def test_a_model_runs_where_mpi4py_finds_no_mpi(tmp_path):
    code = (
        "import openmdao.api as om, fpsens.problems\n"
        "from fpsens.interop.openmdao import ProblemComponent\n"
        "model = om.Problem(reports=False)\n"
        "model.model.add_subsystem('a', ProblemComponent(fpsens.problems.Potential(8)))\n"
        "model.setup().run_model()\n"
        "print(model.comm.size)"
    )
    variables = os.environ | {"MPI4PY_LIBMPI": str(tmp_path / "none")}
    variables.pop("OPENMDAO_USE_MPI", None)
    done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True)
    assert done.stdout.split() == [b"1"], done.stderr.decode()
