"""What a path gathers where little hints at it, against the plain loop differentiated whole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens

jax = pytest.importorskip("jax")
jnp = jax.numpy
jax.config.update("jax_enable_x64", True)


def problem_and_loop(step, response, first, steps):
    from fpsens.interop.jax import from_jax

    def loop(x):
        return response(jax.lax.fori_loop(0, steps, lambda _, z: step(z, x), first(x)), x)

    return from_jax(step, response, first, np.ones(2)), loop


def relaxing(rate, first):
    """u relaxes to x[0], and the second entry sums the squares of its steps."""

    def step(z, x):
        change = (x[0] - z[0]) / 4
        return z + jnp.array([change, rate(x) * change**2])

    return problem_and_loop(step, lambda z, x: z[1] + z[0] ** 3, first, 200)


@pytest.mark.parametrize("offset", [0, 1e-12])
def test_a_first_state_that_is_the_solution(offset):
    problem, loop = relaxing(lambda x: 1, lambda x: jnp.array([x[1], 0]))
    x = np.array([2.0, 2.0 + offset])
    assert_allclose(fpsens.hessian(problem, x).hessian, jax.hessian(loop)(x), rtol=1e-6)


@pytest.mark.parametrize("rate", [0, 1e-12, 1e-8])
def test_a_rate_that_is_next_to_zero(rate):
    problem, loop = relaxing(lambda x: x[1], lambda x: jnp.array([1.0, 0]))
    x = np.array([3.0, rate])
    assert_allclose(fpsens.gradient(problem, x).gradient, jax.grad(loop)(x), rtol=1e-6)


@pytest.mark.parametrize(
    ("unit", "base", "dose"),
    [
        (1e5, 0, lambda u: jnp.maximum(u - 0.2, 0) ** 2),
        (1, 1, lambda u: jnp.exp(50 - 95 / u)),
        (1, 1, lambda u: jnp.exp(1600 - 3100 / jnp.maximum(u, 1))),
    ],
    ids=["other units", "steep", "overflows beyond the path"],
)
def test_the_dose_of_a_pulse(unit, base, dose):
    units = np.where(np.arange(24) < 12, 1, unit)

    def step(z, x):
        u = z[:-1] / units
        upstream = jnp.concatenate([jnp.full(1, base), u[:-1]])
        return jnp.append(units * (u + 0.6 * x[0] * (upstream - u)), z[-1] + dose(u[18]))

    def first(x):
        return jnp.append(base + x[1] * (np.arange(24) < 8), 0)

    problem, loop = problem_and_loop(step, lambda z, x: z[-1] + x[0], first, 300)
    result = fpsens.gradient(problem, problem.x0)
    assert_allclose(result.gradient, jax.grad(loop)(problem.x0), rtol=1e-6)


def test_a_front_of_constant_speed_is_no_stall():
    def step(u, x):
        padded = jnp.pad(u, 1, mode="edge")
        return u + (padded[2:] + padded[:-2] - 2 * u) / 5 + (u - u**3 + x[0] / 25) / 10

    def first(x):
        return jnp.where(np.arange(36) < 5, x[1], -1.0)

    problem, loop = problem_and_loop(step, lambda u, x: u.mean(), first, 5000)
    assert_allclose(fpsens.solve(problem, problem.x0, accelerate=False).y, loop(problem.x0), 1e-7)


def band(rate, size=24):
    """A pulse passes an entry, which feeds a dose only while it is next to 1.5."""

    def step(z, x):
        u = z[:-1]
        dose = 1e3 * jnp.maximum(1e-3 - (u[-4] - 1.5) ** 2, 0) ** 2
        return jnp.append(u + rate * x[0] * (jnp.append(1, u[:-1]) - u), z[-1] + dose)

    def first(x):
        return jnp.append(1 + x[1] * (np.arange(size) < size // 2), 0)

    return problem_and_loop(step, lambda z, x: z[-1] + x[0] / 100, first, 3000)


@pytest.mark.parametrize("accelerate", [True, "derivatives"])
def test_a_dose_from_a_narrow_band(accelerate):
    problem, loop = band(0.3)
    warm = fpsens.solve(problem, [1, 0.1])
    assert loop(problem.x0) > 1.01 * loop(warm.x)
    for start in (None, warm):
        result = fpsens.gradient(problem, problem.x0, accelerate=accelerate, start=start)
        assert_allclose(result.gradient, jax.grad(loop)(problem.x0), rtol=1e-6)


def test_a_path_too_long_to_watch_is_noted():
    problem, loop = band(0.03)
    result = fpsens.solve(problem, problem.x0, start=fpsens.solve(problem, [1, 0.0]))
    assert "accelerate='derivatives'" in " ".join(result.notes)
    advised = fpsens.solve(problem, problem.x0, accelerate="derivatives")
    assert_allclose(advised.y, loop(problem.x0), rtol=1e-7)
