import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fpsens
from fpsens import derivatives
from support.contraction import Contraction, random_contraction

jax = pytest.importorskip("jax")
jnp = jax.numpy
from fpsens.interop.jax import to_jax  # noqa: E402

pytestmark = pytest.mark.usefixtures("doubles")

PROBLEM = random_contraction(3, slowest=0.9, pairs=3, n=3, m=2)
X = PROBLEM.x0
Y, JACOBIAN, TENSOR = PROBLEM.exact(X)
V, W = np.array([0.3, -1.0, 0.6]), np.array([0.7, -0.4])


def close(found, expected):
    assert found.dtype == np.float64
    assert_allclose(found, expected, rtol=0, atol=1e-7 * np.abs(expected).max())


def along(f):
    return lambda x: jax.jvp(f, (x,), (V,))[1]


def weighted(f):
    return lambda x: f(x) @ W


TRANSFORMS = {
    "value": (lambda f: f, Y),
    "jvp": (along, JACOBIAN @ V),
    "grad": (lambda f: jax.grad(weighted(f)), W @ JACOBIAN),
    "jacfwd": (jax.jacfwd, JACOBIAN),
    "jacrev": (jax.jacrev, JACOBIAN),
    "hessian": (jax.hessian, TENSOR),
    "forward over forward": (lambda f: jax.jacfwd(jax.jacfwd(f)), TENSOR),
    "reverse over forward": (lambda f: jax.jacrev(jax.jacfwd(f)), TENSOR),
    "reverse over reverse": (lambda f: jax.jacrev(jax.jacrev(f)), TENSOR),
    "jvp of grad": (lambda f: along(jax.grad(weighted(f))), W @ (TENSOR @ V)),
    "grad of jvp": (lambda f: jax.grad(weighted(along(f))), W @ (TENSOR @ V)),
    "jvp of jvp": (lambda f: along(along(f)), TENSOR @ V @ V),
    "grad of jit": (lambda f: jax.grad(jax.jit(weighted(f))), W @ JACOBIAN),
    "checkpointed": (lambda f: jax.grad(jax.checkpoint(weighted(f))), W @ JACOBIAN),
}


@pytest.mark.parametrize("compiled", [False, True], ids=["eager", "jit"])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms_match_dense_solves(name, compiled):
    transform, expected = TRANSFORMS[name]
    function = transform(to_jax(PROBLEM))
    close((jax.jit(function) if compiled else function)(X), expected)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_chain_rule_through_nonlinear_code_on_both_sides(outer):
    f = to_jax(PROBLEM)

    def taylor(x):
        return Y + JACOBIAN @ (x - X) + TENSOR @ (x - X) @ (x - X) / 2

    def second(g):
        return jax.jit(outer(jax.grad(lambda t: jnp.sin(g(X * jnp.exp(t))).prod())))(np.zeros(3))

    close(second(f), second(taylor))


@settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_vmap_over_designs_in_any_axis(seed):
    designs = X + 0.1 * np.random.default_rng(seed).normal(size=(2, 3))
    exact = [PROBLEM.exact(x) for x in designs]
    f = to_jax(PROBLEM, W)
    close(jax.vmap(f, in_axes=1)(designs.T), [W @ e[0] for e in exact])
    close(jax.grad(lambda xs: jax.vmap(f)(xs).sum())(designs), [W @ e[1] for e in exact])
    close(jax.vmap(jax.hessian(f))(designs), [np.tensordot(W, e[2], 1) for e in exact])


def test_inside_scan_and_with_no_designs():
    f = to_jax(PROBLEM, "y1")
    total = jax.grad(lambda x: jax.lax.scan(lambda s, k: (s + k * f(x), None), 0.0, V)[0])
    close(total(X), V.sum() * JACOBIAN[1])
    assert jax.vmap(f)(np.empty((0, 3))).shape == (0,)


@pytest.fixture
def requests(monkeypatch):
    """The numbers of directions and of weights in each request to the engine."""
    seen, spread = [], derivatives.spread

    def watched(problem, request, options):
        seen.append((len(request.directions), len(request.weights)))
        return spread(problem, request, options)

    monkeypatch.setattr(derivatives, "spread", watched)
    return seen


def test_reverse_mode_is_one_adjoint_solve_and_forward_mode_one_tangent(requests):
    problem = random_contraction(1, slowest=0.9, pairs=3, n=7, m=6)
    f = to_jax(problem)
    jax.jit(jax.grad(lambda x: jnp.sum(f(x) ** 2)))(problem.x0).block_until_ready()
    assert requests == [(0, 0), (0, 1)]
    requests.clear()
    jax.jvp(f, (problem.x0,), (problem.x0,))
    assert requests == [(1, 0)]


def test_a_hessian_is_one_request(requests):
    jax.hessian(to_jax(PROBLEM, "y0"))(X)
    assert [request for request in requests if min(request)] == [(3, 1)]


def test_zero_and_nan_seeds_act_as_in_any_linear_map():
    tangent = jax.vmap(lambda v: jax.jvp(to_jax(PROBLEM), (X,), (v,))[1])
    found = tangent(np.array([0 * V, np.nan * V, 1e-200 * V, 1e200 * V]))
    assert not found[0].any() and np.isnan(found[1]).all()
    close(1e200 * found[2], JACOBIAN @ V)
    close(1e-200 * found[3], JACOBIAN @ V)


def test_lists_integers_and_singles_are_designs():
    f, expected = to_jax(PROBLEM), PROBLEM.exact(np.array([1.0, 0, 0]))[0]
    for x in ([1, 0, 0], np.array([1, 0, 0], dtype=np.float32)):
        close(f(x), expected)


def test_an_unconverged_run_raises_with_and_without_jit():
    f = to_jax(PROBLEM, "y0", max_iter=2)
    for function in (f, jax.grad(f)):
        with pytest.raises(fpsens.ConvergenceError, match="limit of 2 iterations"):
            function(X)
        with pytest.raises(Exception, match="ConvergenceError: The limit of 2 iterations"):
            jax.jit(function)(X).block_until_ready()


def test_a_failed_design_does_not_spoil_the_next():
    class Limited(Contraction):
        def residual(self, z, x):
            return super().residual(z, x) * (np.nan if x[0] > 5 else 1)

    problem = Limited(0.5 * np.eye(2))
    f = to_jax(problem)
    f(X)
    with pytest.raises(fpsens.ConvergenceError):
        f(X + 9)
    close(f(2 * X), problem.exact(2 * X)[0])


@pytest.mark.parametrize("third", [jax.jacfwd, jax.jacrev])
def test_third_derivatives_are_refused(third):
    with pytest.raises(fpsens.InputError, match="asked for a third"):
        third(jax.hessian(to_jax(PROBLEM, "y0")))(X)


def test_single_precision_is_refused():
    with jax.enable_x64(False), pytest.raises(fpsens.InputError, match="jax_enable_x64"):
        jax.jit(to_jax(PROBLEM))(X)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (X[:2], "length 3"),
        (X + 1j, "real"),
        ("abc", "real"),
        (None, "real"),
        (X * np.nan, "finite"),
    ],
)
def test_bad_designs(x, message):
    with pytest.raises(fpsens.InputError, match=message):
        to_jax(PROBLEM)(x)


@pytest.mark.parametrize("options", [{"strict": False}, {"checkpoint": "a"}, {"tolerance": 1}])
def test_bad_options(options):
    with pytest.raises(fpsens.InputError, match=next(iter(options))):
        to_jax(PROBLEM, **options)
