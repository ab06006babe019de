import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

from support.mpi import ROOT, mpiexec, needs_mpi

pytestmark = needs_mpi


@pytest.fixture(scope="module", params=[2, 3], ids="{} ranks".format)
def ranks(request, tmp_path_factory):
    """What each rank saw, as JSON."""
    path = tmp_path_factory.mktemp("mpi") / "seen"
    done = mpiexec(request.param, "-m", "mpi4py", "-m", "support.split_ranks", path)
    assert done.returncode == 0, done.stderr
    lines = path.read_text().splitlines()
    assert len(lines) == request.param
    return lines


def conversion(x, points=13):
    """The example's equations on one process, solved by scipy."""
    speed, rate, feed = x
    h = 1 / (points + 1)

    def balance(c):
        padded = np.r_[feed, c, 0]
        return -np.diff(padded, 2) + h * speed * np.diff(padded)[:-1] + h * h * rate * c * c

    c = fsolve(balance, np.full(points, 0.5), xtol=1e-13)
    return h * rate * c @ c


def differences(function, x, h=3e-4):
    return np.array(
        [(function(x + step) - function(x - step)) / (2 * step.sum()) for step in np.diag(h * x)]
    )


def test_all_ranks_take_the_same_steps_to_the_same_bits(ranks):
    assert len(set(ranks)) == 1


def test_check_passes(ranks):
    assert json.loads(ranks[0])["check"] is True


@pytest.mark.parametrize("case", ["accelerated", "plain", "warm"])
def test_the_example_gives_the_serial_gradient_and_hessian(ranks, case):
    found, x = json.loads(ranks[0])[case], np.array([12.0, 30.0, 1.0])
    assert found["value"] == pytest.approx(conversion(x), rel=1e-8)
    assert_allclose(found["gradient"], differences(conversion, x), rtol=1e-6)
    hessian = differences(lambda x: differences(conversion, x), x)
    assert_allclose(found["hessian"], hessian, rtol=1e-5)


@pytest.mark.parametrize("method", ["newton-cg", "one-shot"])
def test_optimisers_find_the_least_content_at_slow_flow_fast_reaction_and_low_feed(ranks, method):
    assert json.loads(ranks[0])[method] == {"success": True, "x": pytest.approx([10, 40, 0.5])}


@pytest.mark.parametrize("case", ["slow", "repelling", "a rank without entries"])
def test_lopsided_splits_match_dense_solves(ranks, case):
    found = json.loads(ranks[0])[case]
    assert found["converged"]
    assert_allclose(found["tensor"], found["exact"], atol=3e-8 * np.abs(found["exact"]).max())


@pytest.mark.parametrize("case", ["rounding floor", "NaN on one rank"])
def test_all_ranks_give_up_together(ranks, case):
    assert not any(json.loads(line)[case]["converged"] for line in ranks)


def test_the_example_runs_as_its_docstring_says():
    done = mpiexec(2, "-m", "mpi4py", ROOT / "examples" / "mpi" / "reactor.py")
    assert done.returncode == 0, done.stderr
    gaps = [float(line.split()[-1]) for line in done.stdout.splitlines() if "differs" in line]
    assert len(gaps) == 2 and max(gaps) < 1e-7
