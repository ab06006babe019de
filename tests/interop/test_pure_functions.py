"""What an adapter gives must not depend on its earlier calls, unless it is told that it may."""

import jax
import jax.numpy as jnp
import numpy as np
import openmdao.api as om
import pytest

import fpsens
from fpsens.interop.jax import from_jax, to_jax
from fpsens.interop.openmdao import ProblemComponent


@pytest.fixture(scope="module")
def switch():
    """From zero, the sign of x picks one of two stable states."""
    with jax.enable_x64(True):
        yield from_jax(lambda z, x: jnp.tanh(2 * z + x), lambda z, x: z[0], jnp.zeros(1), [0.1])


def through_jax(problem, **options):
    function = to_jax(problem, [1.0], **options)
    return lambda x: float(function(jnp.array([x])))


def through_scipy(problem, **options):
    function = fpsens.ReducedFunction(problem, **options)
    return lambda x: function([x])


def through_openmdao(problem, **options):
    model = om.Problem(reports=False)
    component = ProblemComponent(problem, inputs={"a": 0}, outputs={"b": 0}, **options)
    model.model.add_subsystem("solver", component, promotes=["*"])
    model.setup()

    def function(x):
        model["a"] = x
        model.run_model()
        return float(model["b"][0])

    return function


@pytest.mark.parametrize("adapter", [through_jax, through_scipy, through_openmdao])
def test_a_warm_start_is_a_choice(switch, adapter):
    alone, pure, warm = adapter(switch), adapter(switch), adapter(switch, warm_start=True)
    assert pure(1.0) == pytest.approx(warm(1.0))
    assert pure(-0.1) == alone(-0.1) < -0.9
    assert warm(-0.1) > 0.9
    with pytest.raises(fpsens.InputError, match="warm_start must be"):
        adapter(switch, warm_start="yes")


def test_derivatives_through_jax_repeat_to_the_bit(switch):
    slope, x = jax.grad(to_jax(switch, [1.0])), jnp.array([-0.1])
    first = slope(x)
    jax.jacfwd(slope)(x)
    slope(-x)
    assert slope(x) == first


def test_from_jax_takes_a_function_for_the_first_state(switch):
    def step(z, x):
        flow = 0.1 * (x["forward"] * z[0] - z[1])
        return z + jnp.array([-flow, flow])

    def first(x):
        return jnp.array([x["total"] ** 2, 0.0])

    problem = from_jax(step, lambda z, x: z[1], first, {"forward": 2.0, "total": 3.0})
    result = fpsens.hessian(problem)
    exact = jax.hessian(lambda x: x[1] ** 2 * x[0] / (1 + x[0]))(problem.x0)
    assert result.gradient == pytest.approx([1, 4])
    assert result.hessian == pytest.approx(np.asarray(exact))
    assert fpsens.check(problem).passed
    with pytest.raises(fpsens.InputError, match="first state must return float64"):
        from_jax(step, lambda z, x: z[1], lambda x: jnp.arange(2), {"forward": 2.0})
