"""A member of a family as a problem, held against the plain loop differentiated by JAX.

A member's numbers are arguments of its compiled routines, so each size compiles once.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import fpsens

from .families import FAMILIES
from .promise import every_answer


@cache
def _routines(family):
    def residual(z, x, p):
        return z - family.step(z, x, p)

    def tangent(function):
        return lambda z, x, dz, dx, p: jax.jvp(lambda *at: function(*at, p), (z, x), (dz, dx))[1]

    def adjoint(z, x, wbar, ybar, p):
        both = jax.vjp(lambda *at: (residual(*at, p), family.response(*at, p)), z, x)
        return both[1]((wbar, ybar))

    def second_adjoint(z, x, wbar, ybar, dz, dx, dwbar, p):
        return jax.jvp(lambda *at: adjoint(*at, ybar, p), (z, x, wbar), (dz, dx, dwbar))[1]

    def first_derivatives(x, p):
        first = lambda x: family.first(x, p) + 0 * x[0]  # noqa: E731
        return jax.jacfwd(first)(x), jax.jacfwd(jax.jacfwd(first))(x)

    def loop(x, steps, p):
        z = jax.lax.fori_loop(0, steps, lambda _, z: family.step(z, x, p), family.first(x, p))
        return family.response(z, x, p)

    def with_jacobian(x, steps, p):
        jacobian, y = jax.jacfwd(lambda x: (loop(x, steps, p),) * 2, has_aux=True)(x)
        return jacobian, (y, jacobian)

    routines = {
        "first": family.first,
        "first_derivatives": first_derivatives,
        "residual": residual,
        "response": family.response,
        "residual_tangent": tangent(residual),
        "response_tangent": tangent(family.response),
        "adjoint": adjoint,
        "second_adjoint": second_adjoint,
        "loop": jax.jacfwd(with_jacobian, has_aux=True),
    }
    return {name: jax.jit(routine) for name, routine in routines.items()}


class Member(fpsens.Problem):
    design_names, response_names = ("a", "b", "c"), ("y0", "y1")

    def __init__(self, name, seed, size=None):
        self.family, random = FAMILIES[name], np.random.default_rng(seed)
        n = size or int(random.choice(self.family.sizes))
        shared = {"C": (2, n), "E": (2, n), "B": (n, 3)}
        numbers = {name: random.normal(size=shape) for name, shape in shared.items()}
        numbers = numbers | {"first": np.zeros(n)} | self.family.draw(random, n)
        with jax.enable_x64(True):
            self.p = jax.tree.map(jnp.asarray, numbers)
        self.x0, self.name = random.uniform(0.5, 1.5, 3), f"{name} {seed}"

    def call(self, name, *arguments):
        with jax.enable_x64(True):
            return jax.tree.map(np.array, _routines(self.family)[name](*arguments, self.p))

    def identity(self):
        return self.name

    def initial_state(self, x):
        return self.call("first", x)

    def initial_state_tangent(self, x, dx):
        return self.call("first_derivatives", x)[0] @ dx

    def initial_state_adjoint(self, x, zbar):
        return zbar @ self.call("first_derivatives", x)[0]

    def initial_state_second_adjoint(self, x, zbar, dx):
        return zbar @ (self.call("first_derivatives", x)[1] @ dx)

    def residual(self, *arguments):
        return self.call("residual", *arguments)

    def response(self, *arguments):
        return self.call("response", *arguments)

    def residual_tangent(self, *arguments):
        return self.call("residual_tangent", *arguments)

    def response_tangent(self, *arguments):
        return self.call("response_tangent", *arguments)

    def adjoint(self, *arguments):
        return self.call("adjoint", *arguments)

    def second_adjoint(self, *arguments):
        return self.call("second_adjoint", *arguments)

    def exact(self, x):
        """y, its Jacobian and its Hessians by the plain loop; None if that does not settle."""
        earlier = None
        for steps in (150, 500, 1500, 5000, 15000):
            tensor, (y, jacobian) = self.call("loop", x, steps)
            found = y, jacobian, tensor
            pairs = zip(found, earlier or found, strict=True)
            if earlier and all(np.abs(a - b).max() <= 1e-11 * np.abs(a).max() for a, b in pairs):
                return found
            earlier = found
        return None


class Trial(NamedTuple):
    #: "right", "refused", "unsettled" where the plain loop gives no reference, or "wrong".
    outcome: str
    details: str


def trial(name, seed, size=None):
    """One random call on one member of a family."""
    problem, random = Member(name, seed, size), np.random.default_rng([seed, *name.encode()])
    x, weights, direction = problem.x0, random.normal(size=2), random.normal(size=3)
    if (exact := problem.exact(x)) is None:
        return Trial("unsettled", "")
    calls = [
        ("solve",),
        ("gradient", weights),
        ("gradient", np.eye(2)),
        ("tangent", direction),
        ("hessian", weights),
        ("hessian_vector", direction, weights),
        ("tensor",),
    ]
    function, *seeds = calls[random.integers(len(calls))]
    options = {
        "tol": float(random.choice([1e-4, 1e-6, 1e-8, 1e-8, 1e-9])),
        "accelerate": [*[True] * 8, "derivatives", False][random.integers(10)],
        "schedule": str(random.choice(["auto", "auto", "piggyback"])),
    }
    details = f"{problem.name}, {len(problem.initial_state(x))} entries: {function} {options}"
    # Where there are several solutions, a warm start is meant to pick one.
    if random.random() < 0.2 and name not in ("Multistable", "Wells"):
        options["start"] = fpsens.jacobian(problem, x + 0.02, strict=False, max_iter=20_000)
        details += ", warm"
    try:
        result = getattr(fpsens, function)(problem, x, *seeds, **options)
    except fpsens.ConvergenceError as error:
        return Trial("refused", f"{details}, {error.result.sweeps} sweeps: {error}")
    truth = every_answer(*exact, seeds[-1] if function == "gradient" else weights, direction)
    for answer in result.error:
        error = np.abs(getattr(result, answer) - truth[answer]).max() / np.abs(truth[answer]).max()
        if not error <= 3 * options["tol"]:
            return Trial("wrong", f"{details}: {answer} is off by {error:.1e}")
    return Trial("right", f"{details}, {result.sweeps} sweeps")
