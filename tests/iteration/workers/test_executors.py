import json
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fpsens
from fpsens.problems import Airfoil, Bratu, Conductivity, Potential
from fpsens.tapenade.locate import supported_platform
from support import workers
from support.contraction import Contraction, random_contraction
from support.mpi import ROOT, mpiexec, needs_mpi

PROBLEM = random_contraction(1, slowest=0.9, pairs=4, n=5, m=3)
X = PROBLEM.x0
Y, JACOBIAN, TENSOR = PROBLEM.exact(X)

needs_tapenade = pytest.mark.skipif(not supported_platform(), reason="Tapenade cannot run here")


def spawned():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module", params=[lambda: ThreadPoolExecutor(2), spawned], ids=["t", "p"])
def pool(request):
    with request.param() as executor:
        yield executor


class AtOnce(Executor):
    """The least that an executor can be. It keeps what its tasks returned."""

    def __init__(self):
        self.results = []

    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        self.results.append(future.result())
        return future


def close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=3e-8 * np.abs(expected).max())


def script(*words, **settings):
    inherited = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    done = subprocess.run(
        [sys.executable, "-m", "support.workers", *words],
        env=inherited | {"PYTHONPATH": str(ROOT / "tests"), **settings},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("accelerate", [True, False])
def test_every_call_matches_dense_solves(pool, accelerate):
    options = {"executor": pool, "accelerate": accelerate}
    close(fpsens.hessian(PROBLEM, X, "y1", **options).hessian, TENSOR[1])
    close(fpsens.jacobian(PROBLEM, X, **options).jacobian, JACOBIAN)
    close(fpsens.jacobian(PROBLEM, X, corrected=True, **options).jacobian, JACOBIAN)
    close(fpsens.tangent(PROBLEM, X, np.eye(5)[:3], **options).tangent, JACOBIAN.T[:3])
    close(fpsens.tensor(PROBLEM, X, **options).tensor, TENSOR)


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(1, 4))
def test_any_shape_of_problem(seed, n, m):
    problem = random_contraction(seed, slowest=0.9, pairs=2, n=n, m=m)
    _, jacobian, tensor = problem.exact(problem.x0)
    close(fpsens.jacobian(problem, executor=AtOnce()).jacobian, jacobian)
    close(fpsens.tensor(problem, executor=AtOnce()).tensor, tensor)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Bratu(6),
        lambda: Potential(4),
        lambda: Conductivity(4),
        lambda: Airfoil(cells=32, bumps=2),
    ],
)
def test_built_in_problems_travel(pool, build):
    problem = build()
    weights = np.ones(len(problem.response_names))
    expected = fpsens.hessian(problem, weights=weights, tol=1e-10).hessian
    close(fpsens.hessian(problem, weights=weights, executor=pool).hessian, expected)


def test_sweep_keeps_the_order(pool):
    designs = [X + shift for shift in (0.3, 0, -0.2)]
    found = fpsens.sweep(fpsens.gradient, PROBLEM, designs, weights="y2", executor=pool)
    close([result.gradient for result in found], [PROBLEM.exact(x)[1][2] for x in designs])
    assert fpsens.sweep(fpsens.solve, PROBLEM, [], executor=pool) == []


def test_a_workers_failure_arrives_with_its_result(pool):
    with pytest.raises(fpsens.ConvergenceError, match="limit of 3") as caught:
        fpsens.sweep(fpsens.solve, PROBLEM, [X, X], max_iter=3, executor=pool)
    assert caught.value.result.iterations == 3


def test_max_iter_covers_the_workers_too(pool):
    limit = fpsens.gradient(PROBLEM, X, "y0").iterations + 4
    found = fpsens.hessian(PROBLEM, X, "y0", max_iter=limit, strict=False, executor=pool)
    assert not found.converged and found.iterations == limit


def test_the_result_is_as_whole_as_a_serial_one():
    names, shown = ["y0", "y2"], []
    found = fpsens.gradient(PROBLEM, X, names, executor=AtOnce(), callback=shown.append)
    close(found.adjoint, fpsens.gradient(PROBLEM, X, names).adjoint)
    assert shown[-1] is found
    assert {len(column) for column in found.history.values()} == {found.iterations + 1}


def test_a_restart_keeps_the_workers_vectors(tmp_path):
    options = {"accelerate": False, "checkpoint": tmp_path / "run"}
    cold = fpsens.tensor(PROBLEM, X, executor=AtOnce(), **options)
    warm = fpsens.tensor(PROBLEM, X, executor=AtOnce(), **options)
    serial = fpsens.tensor(PROBLEM, X, accelerate=False, start=cold)
    close(warm.tensor, TENSOR)
    assert max(warm.sweeps, serial.sweeps) < cold.sweeps / 3


def test_columns_are_spread_and_the_state_is_not_solved_again():
    executor = AtOnce()
    fpsens.hessian(PROBLEM, X, "y0", executor=executor)
    assert len(executor.results) == 5
    assert all(part.history["state"][0] < 1e-7 for part in executor.results)


def test_a_worker_that_dies_gives_an_error():
    with spawned() as pool:
        for _ in range(2):  # the second time, the pool is broken from the start
            with pytest.raises(fpsens.SolverError, match="A worker died"):
                fpsens.hessian(workers.KillsWorkers(), weights="y0", executor=pool)


def test_a_problem_that_cannot_travel_is_named(pool, monkeypatch):
    class Local(Contraction):
        pass

    class Late(Contraction):
        __module__, __qualname__ = workers.__name__, "Late"  # as if typed into a notebook

    monkeypatch.setattr(workers, "Late", Late, raising=False)
    for kind, message in ((Local, "cannot be sent"), (Late, "cannot load")):
        problem = kind(0.5 * np.eye(2))
        if isinstance(pool, ThreadPoolExecutor):
            assert fpsens.jacobian(problem, executor=pool).converged
        else:
            with pytest.raises(fpsens.InputError, match=message):
                fpsens.jacobian(problem, executor=pool)


def test_a_closed_executor_is_named():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(fpsens.InputError, match="takes no work"):
        fpsens.jacobian(PROBLEM, executor=pool)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_fork_after_openmp_has_run():
    assert script("fork_after_openmp", OMP_NUM_THREADS="2") == [200_000] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_workers_share_the_cores():
    found = script("thread_counts")
    share = max(1, len(os.sched_getaffinity(0)) // 2)
    assert found["processes"] == found["threads"] == [{"blas": 1, "openmp": share}] * 4
    assert found["after"] == found["before"]


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """The legacy example's built folder and its serial Jacobian; None where it cannot be built."""
    if not supported_platform():
        return None
    folder, legacy = tmp_path_factory.mktemp("built") / "plate", ROOT / "examples" / "legacy"
    problem = fpsens.wrap([legacy / "plate.f", legacy / "adapter.f"], folder=folder)
    return folder, fpsens.jacobian(problem, tol=1e-10).jacobian


@needs_tapenade
def test_a_wrapped_problem_with_common_blocks_travels(pool, plate):
    problem = fpsens.load(plate[0])
    close(fpsens.jacobian(problem, executor=pool).jacobian, plate[1])
    designs = [factor * problem.x0 for factor in (1, 1.2, 0.8)]
    spread, serial = (
        fpsens.sweep(fpsens.solve, problem, designs, executor=e) for e in (pool, None)
    )
    assert np.array_equal([r.y for r in spread], [r.y for r in serial])


@needs_tapenade
def test_a_fork_leaves_the_parents_wrapped_problem_alive(plate):
    for jacobian in script("fork_with_a_wrapped_problem", plate[0]):
        close(jacobian, plate[1])


@needs_mpi
def test_mpi_pool(plate):
    folder = plate[:1] if plate else ()
    done = mpiexec(3, "-m", "mpi4py.futures", "-m", "support.workers", "mpi_pool", *folder)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert set(found["ranks"]) <= {1, 2} and found["failed"]
    assert found["bratu"][0][:2] == pytest.approx([1.7832000379, 1.7094119168], rel=3e-8)
    if plate:
        close(found["wrapped"], plate[1])


@needs_mpi
def test_an_mpi_worker_that_dies_ends_the_job():
    done = mpiexec(2, "-m", "mpi4py.futures", "-m", "support.workers", "mpi_death")
    assert done.returncode != 0 and "signal 9" in (done.stdout + done.stderr).lower()


class Held(ThreadPoolExecutor):
    """Its tasks wait until they are released."""

    def __init__(self):
        super().__init__(2)
        self.busy, self.released = False, threading.Event()

    def submit(self, function, /, *arguments):
        self.busy = True
        return super().submit(lambda: self.released.wait(60) and function(*arguments))


def test_the_callback_goes_on_while_the_workers_are_busy():
    with Held() as held:
        result = fpsens.jacobian(
            PROBLEM, X, executor=held, callback=lambda _: held.busy and held.released.set()
        )
    close(result.jacobian, JACOBIAN)


def test_the_callback_may_stop_the_wait_for_the_workers():
    def stop(_):
        if held.busy:
            raise StopIteration

    with Held() as held:
        with pytest.raises(fpsens.ConvergenceError, match="callback stopped") as stopped:
            fpsens.jacobian(PROBLEM, X, executor=held, callback=stop)
        held.released.set()
    close(fpsens.jacobian(PROBLEM, X, start=stopped.value.result).jacobian, JACOBIAN)
