import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens

jax = pytest.importorskip("jax")
jnp = jax.numpy
from fpsens.interop.jax import from_jax, to_jax  # noqa: E402
from support.jax_steps import DESIGN, STATE, response, step  # noqa: E402

pytestmark = pytest.mark.usefixtures("doubles")


@pytest.fixture(scope="module")
def problem():
    with jax.enable_x64(True):
        return from_jax(step, response, STATE, DESIGN)


@pytest.fixture(scope="module")
def unrolled(problem):
    """y, its Jacobian and its Hessians, by differentiating the whole loop."""

    def y(x):
        design = {"gain": x[0], "source": x[1:]}
        z = jax.lax.fori_loop(0, 300, lambda _, z: step(z, design), STATE)
        return jnp.hstack(list(response(z, design).values()))

    with jax.enable_x64(True):
        everything = jax.jit(lambda x: (y(x), jax.jacfwd(y)(x), jax.jacfwd(jax.jacfwd(y))(x)))
        return [np.array(part) for part in everything(problem.x0)]


@pytest.mark.parametrize("accelerate", [True, False])
def test_derivatives_match_the_unrolled_loop(problem, unrolled, accelerate):
    found = fpsens.tensor(problem, accelerate=accelerate)
    for answer, expected in zip((found.y, found.jacobian, found.tensor), unrolled, strict=True):
        assert_allclose(answer, expected, rtol=0, atol=3e-8 * np.abs(expected).max())


def test_check_passes(problem):
    assert fpsens.check(problem).passed


def test_entries_are_named_and_arranged_after_the_trees(problem):
    assert problem.design_names == ("gain", "source[0]", "source[1]")
    assert problem.response_names == ("energy", "tail[0]", "tail[1]")
    other = {"gain": 0.3, "source": [0.1, 0.2]}
    result = fpsens.solve(problem, problem.design_vector(other), tol=1e-12)
    state, design = problem.state_tree(result.state), problem.design_tree(result.x)
    assert_allclose(design["source"], other["source"])
    assert_allclose(step(state, design)["u"], state["u"], atol=1e-10)
    with pytest.raises(fpsens.InputError, match="gain"):
        problem.design_vector({"gain": 0.3})
    with pytest.raises(fpsens.InputError, match="length 8"):
        problem.state_tree(result.x)


def test_plain_arrays_lists_and_own_names():
    root = from_jax(lambda z, x: (z + x / z) / 2, lambda z, x: z.sum(), [1, 1], [4, 9])
    assert (root.design_names, root.response_names) == (("x[0]", "x[1]"), ("y",))
    assert_allclose(fpsens.gradient(root).gradient, [1 / 4, 1 / 6], rtol=1e-8)
    named = from_jax(lambda z, x: z / 2 + x, lambda z, x: z, 0, 1, design_names=["k"])
    assert named.design_names == ("k",)
    assert fpsens.gradient(named).gradient == pytest.approx([2])


def test_there_and_back_under_jit(problem, unrolled):
    found = jax.jit(jax.hessian(to_jax(problem, "energy")))(problem.x0)
    assert_allclose(found, unrolled[2][0], atol=1e-7)


def test_workers_keep_double_precision(problem, unrolled):
    spawned = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    for pool in (ThreadPoolExecutor(2), spawned):
        with pool:
            (found,) = fpsens.sweep(fpsens.solve, problem, [problem.x0], tol=1e-12, executor=pool)
        assert_allclose(found.y, unrolled[0], rtol=1e-11)


def test_a_checkpoint_of_another_step_is_refused(tmp_path):
    def halving(factor):
        return from_jax(lambda z, x: factor * z + x, lambda z, x: z, 0.0, 1.0)

    fpsens.solve(halving(0.5), checkpoint=tmp_path / "run")
    assert fpsens.solve(halving(0.5), checkpoint=tmp_path / "run").y == pytest.approx([2])
    with pytest.raises(fpsens.InputError, match="another problem"):
        fpsens.solve(halving(0.25), checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step": lambda z, x: z[:1]}, r"shape \(2,\).*returns shape \(1,\)"),
        ({"step": lambda z, x: (z, z)}, "like the one it gets"),
        ({"step": lambda z, x: z.astype("float32")}, "returns float32"),
        ({"step": lambda z, x: np.sin(z)}, "cannot trace the step"),
        ({"step": lambda z, x: z if x > 0 else -z}, "jnp.where"),
        ({"response": lambda z, x: None}, "returns nothing"),
        ({"response": 3}, "functions"),
        ({"state": np.array([np.nan])}, "finite"),
        ({"state": np.array([1j])}, "real"),
        ({"design": {}}, "empty"),
        ({"design_names": ["a", "b"]}, "1 different names"),
    ],
)
def test_mistakes_are_named(change, message):
    good = {"step": lambda z, x: z / 2, "response": lambda z, x: z, "state": [0, 0], "design": 1}
    with pytest.raises(fpsens.InputError, match=message):
        from_jax(**good | change)


def test_single_precision_is_refused():
    with jax.enable_x64(False), pytest.raises(fpsens.InputError, match="jax_enable_x64"):
        from_jax(step, response, STATE, DESIGN)


@pytest.mark.parametrize("transform", ["grad", "jit", "vmap", "jacfwd"])
@pytest.mark.parametrize("place", ["step", "inner jit", "response", "first state"])
def test_a_traced_value_that_bypasses_the_design_is_refused(transform, place):
    def outer(k):
        at = dict.fromkeys(["step", "inner jit", "response", "first state"], 0.5) | {place: k}
        inner = jax.jit(lambda z: z * at["inner jit"])
        problem = from_jax(
            lambda z, x: inner(z) * jnp.sin(at["step"]) + x,
            lambda z, x: at["response"] * z,
            at["first state"],
            1.0,
        )
        return to_jax(problem)(1.0)[0]

    with pytest.raises(fpsens.InputError, match=f"{place.replace('inner jit', 'step')}.*tracing"):
        getattr(jax, transform)(outer)(jnp.ones(2) / 2 if transform == "vmap" else 0.5)


def test_a_step_may_close_over_constants_under_a_transformation():
    half = jnp.array(0.5)

    def outer(k):
        return to_jax(from_jax(lambda z, x: half * z + x, lambda z, x: z**2, 0.0, 1.0))(k)[0]

    assert jax.jit(jax.grad(outer))(3.0) == pytest.approx(24)
