"""A step written in JAX as a problem."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._arguments import as_array, as_vector
from ...errors import InputError
from ...problem import Array, Linearization, Problem
from ._precision import require_doubles

#: A function of a state and a design, each an array or any pytree of arrays.
TreeFunction = Callable[[Any, Any], Any]


def from_jax(
    step: TreeFunction,
    response: TreeFunction,
    state: Any,
    design: Any,
    *,
    design_names: Sequence[str] | None = None,
    response_names: Sequence[str] | None = None,
) -> JaxProblem:
    """The problem ``z <- step(z, x)`` with ``y = response(z, x)``, from a first state and a design.

    States, designs and responses may be pytrees. The engine sees their leaves end to end, in JAX's
    order, and by default names each entry after its place in the tree. A first state that depends
    on the design is given as the function ``state(x)``.
    """
    kind = _StartingFromDesign if _is_function(state) else JaxProblem
    return kind(
        step, response, state, design, design_names=design_names, response_names=response_names
    )


class JaxProblem(Problem):
    """What `from_jax` returns. It pickles if the step and the response do."""

    def __init__(
        self,
        step: TreeFunction,
        response: TreeFunction,
        state: Any,
        design: Any,
        *,
        design_names: Sequence[str] | None = None,
        response_names: Sequence[str] | None = None,
    ) -> None:
        require_doubles()
        if not (callable(step) and callable(response)):
            raise InputError("step and response must be functions of a state and a design.")
        self._step, self._response = step, response
        self._state, self._design = _doubles(state, "first state"), _doubles(design, "design")
        self.x0 = _joined(self._design, np)
        _check_step(_traced(step, "step", self._state, self._design), self._state)
        responses = _traced(response, "response", self._state, self._design)
        self.design_names = _names(design_names, self._design, "x", "design_names")
        self.response_names = _names(response_names, responses, "y", "response_names")

    def state_tree(self, z: Array) -> Any:
        """A result's state or adjoint, arranged like the first state."""
        return _arranged(_of_length(z, self._state, "state"), self._state)

    def design_tree(self, x: Array) -> Any:
        """A design or a gradient, arranged like the default design."""
        return _arranged(as_vector(x, self.design_names, "x"), self._design)

    def design_vector(self, design: Any) -> Array:
        """The x of a design that is arranged like the default one."""
        tree = _doubles(design, "design")
        if _outline(tree) != _outline(self._design):
            raise InputError(f"The design must be {_outline(self._design)}, not {_outline(tree)}.")
        return _joined(tree, np)

    def initial_state(self, x: Array) -> Array:
        return _joined(self._state, np)

    def residual(self, z: Array, x: Array) -> Array:
        return self._call("residual", z, x)

    def response(self, z: Array, x: Array) -> Array:
        return self._call("response", z, x)

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._call("residual_tangent", z, x, dz, dx)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._call("response_tangent", z, x, dz, dx)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        return self._call("adjoint", z, x, wbar, ybar)

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        return self._call("second_adjoint", z, x, wbar, ybar, dz, dx, dwbar)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self._call("state_adjoint", z, x, wbar, ybar)

    def linearize(self, z: Array, x: Array) -> Linearization:
        return _Frozen(self._call, z, x)

    def identity(self) -> str:
        # Functions have no lasting name, so they are told apart by what they do at one point.
        z = self.initial_state(self.x0)
        z += (1e-3 + 1e-3 * np.abs(z)) * np.random.default_rng(0).random(len(z))
        seen = np.concatenate([self.x0, self.residual(z, self.x0), self.response(z, self.x0)])
        return f"JaxProblem {hashlib.sha256(seen.tobytes()).hexdigest()}"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _call(self, name: str, *arrays: Array) -> Any:
        with jax.enable_x64(True):  # a worker's thread or process has its own setting
            found = self._compiled[name](*arrays)
        return tuple(map(np.array, found)) if isinstance(found, tuple) else np.array(found)

    @cached_property
    def _compiled(self) -> dict[str, Callable[..., Any]]:
        return {name: jax.jit(routine) for name, routine in self._routines().items()}

    def _routines(self) -> dict[str, Callable[..., Any]]:
        def flat(function: TreeFunction) -> TreeFunction:
            def on_vectors(z: Any, x: Any) -> Any:
                return _joined(function(_arranged(z, self._state), _arranged(x, self._design)), jnp)

            return on_vectors

        return _of_step(flat(self._step), flat(self._response))


class _StartingFromDesign(JaxProblem):
    """With a first state that is a function of the design."""

    def __init__(
        self, step: TreeFunction, response: TreeFunction, state: Any, design: Any, **names: Any
    ) -> None:
        require_doubles()
        self._first, design = state, _doubles(design, "design")
        _traced(lambda _, x: state(x), "first state", None, design)
        super().__init__(step, response, state(jax.tree.map(jnp.asarray, design)), design, **names)

    def initial_state(self, x: Array) -> Array:
        return self._call("first", x)

    def initial_state_tangent(self, x: Array, dx: Array) -> Array:
        return self._call("first_tangent", x, dx)

    def initial_state_adjoint(self, x: Array, zbar: Array) -> Array:
        return self._call("first_adjoint", x, zbar)

    def initial_state_second_adjoint(self, x: Array, zbar: Array, dx: Array) -> Array:
        return self._call("first_second_adjoint", x, zbar, dx)

    def _routines(self) -> dict[str, Callable[..., Any]]:
        def first(x: Any) -> Any:
            return _joined(self._first(_arranged(x, self._design)), jnp)

        def adjoint(x: Any, zbar: Any) -> Any:
            return jax.vjp(first, x)[1](zbar)[0]

        def second_adjoint(x: Any, zbar: Any, dx: Any) -> Any:
            return jax.jvp(lambda x: adjoint(x, zbar), (x,), (dx,))[1]

        return super()._routines() | {
            "first": first,
            "first_tangent": lambda x, dx: jax.jvp(first, (x,), (dx,))[1],
            "first_adjoint": adjoint,
            "first_second_adjoint": second_adjoint,
        }


class _Frozen(Linearization):
    """Products with F_z that leave out the response and the design."""

    def __init__(self, call: Callable[..., Array], z: Array, x: Array) -> None:
        self._call, self.z, self.x = call, z, x

    def apply(self, dz: Array) -> Array:
        return self._call("apply", self.z, self.x, dz)

    def apply_transpose(self, wbar: Array) -> Array:
        return self._call("apply_transpose", self.z, self.x, wbar)


def _of_step(step: TreeFunction, response: TreeFunction) -> dict[str, Callable[..., Any]]:
    def residual(z: Any, x: Any) -> Any:
        return z - step(z, x)

    def adjoint(z: Any, x: Any, wbar: Any, ybar: Any) -> Any:
        return jax.vjp(lambda *at: (residual(*at), response(*at)), z, x)[1]((wbar, ybar))

    def second_adjoint(z: Any, x: Any, wbar: Any, ybar: Any, *changes: Any) -> Any:
        return jax.jvp(lambda z, x, wbar: adjoint(z, x, wbar, ybar), (z, x, wbar), changes)[1]

    return {
        "residual": residual,
        "response": response,
        "residual_tangent": lambda z, x, *changes: jax.jvp(residual, (z, x), changes)[1],
        "response_tangent": lambda z, x, *changes: jax.jvp(response, (z, x), changes)[1],
        "adjoint": adjoint,
        "second_adjoint": second_adjoint,
        "state_adjoint": lambda *seeds: adjoint(*seeds)[0],
        "apply": lambda z, x, dz: jax.jvp(lambda z: residual(z, x), (z,), (dz,))[1],
        "apply_transpose": lambda z, x, wbar: jax.vjp(lambda z: residual(z, x), z)[1](wbar)[0],
    }


def _is_function(state: Any) -> bool:
    """Some pytrees can be called too, but have arrays for leaves."""
    return callable(state) and all(callable(leaf) for leaf in jax.tree.leaves(state))


def _doubles(tree: Any, name: str) -> Any:
    """A copy with numpy's doubles as its leaves. A list of numbers is an array, as elsewhere."""

    def is_numbers(node: Any) -> bool:
        return isinstance(node, list) and all(np.isscalar(n) or is_numbers(n) for n in node)

    _require_concrete(jax.tree.leaves(tree), f"The {name} holds")
    copy = jax.tree.map(lambda leaf: as_array(leaf, f"The {name}"), tree, is_leaf=is_numbers)
    if not _size(copy):
        raise InputError(f"The {name} is empty: give an array or a pytree of arrays.")
    return copy


def _traced(function: TreeFunction, name: str, state: Any, design: Any) -> Any:
    """The shapes of what the function returns."""
    try:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(state, design)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"JAX cannot trace the {name} ({str(error).splitlines()[0]}). Write it with jax.numpy, "
            "and with jnp.where in place of `if`."
        ) from error
    _require_concrete(traced.consts, f"The {name} closes over")
    kinds = {str(leaf.dtype) for leaf in jax.tree.leaves(shapes)}
    if kinds != {"float64"} or not _size(shapes):
        found = ", ".join(sorted(kinds - {"float64"})) or "nothing"
        raise InputError(f"The {name} must return float64 arrays, but returns {found}.")
    return shapes


def _require_concrete(values: Sequence[Any], owner: str) -> None:
    if any(isinstance(value, jax.core.Tracer) for value in values):
        raise InputError(
            f"{owner} a value that JAX is tracing, under grad, jit or vmap. The solver runs "
            "outside that trace, and only the design reaches it. Make the value part of the "
            "design, call from_jax once outside the transformed function, and pass the value to "
            "the function that to_jax gives."
        )


def _check_step(new: Any, state: Any) -> None:
    if _outline(new) != _outline(state):
        raise InputError(
            f"The step must return a state like the one it gets, {_outline(state)}, "
            f"but returns {_outline(new)}."
        )


def _outline(tree: Any) -> str:
    return repr(jax.tree.map(lambda leaf: f"shape {leaf.shape}", tree)).replace("'", "")


def _size(tree: Any) -> int:
    return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(tree))


def _of_length(vector: Array, like: Any, name: str) -> Array:
    array = as_array(vector, f"The {name}")
    if array.shape != (_size(like),):
        raise InputError(f"The {name} must have length {_size(like)}, not shape {array.shape}.")
    return array


def _joined(tree: Any, library: Any) -> Any:
    return library.concatenate([library.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def _arranged(vector: Any, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([leaf.size for leaf in leaves])
    pairs = zip(leaves, ends, strict=True)
    pieces = [vector[end - leaf.size : end].reshape(leaf.shape) for leaf, end in pairs]
    return jax.tree.unflatten(structure, pieces)


def _names(given: Sequence[str] | None, tree: Any, stem: str, option: str) -> tuple[str, ...]:
    names = []
    for path, leaf in jax.tree.leaves_with_path(tree):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        name = name if name[:1].isalpha() else stem + name
        names += [f"{name}[{i}]" for i in range(leaf.size)] if leaf.shape else [name]
    if given is None:
        return tuple(names)
    chosen = (given,) if isinstance(given, str) else tuple(np.atleast_1d(given).tolist())
    if not (len(set(chosen)) == len(chosen) == len(names) and set(map(type, chosen)) == {str}):
        raise InputError(f"{option} must be {len(names)} different names, not {given!r:.60}.")
    return chosen
