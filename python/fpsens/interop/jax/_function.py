"""A problem as a JAX function.

One primitive stands for y(x) and all its derivatives. Differentiating it adds a seed, and
transposing it opens another slot, so reverse mode ends in an adjoint solve and not in a Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

from ..._arguments import as_weights, listed
from ...derivatives import Weights
from ...errors import InputError
from ...iteration.options import Keywords
from ...problem import Problem
from .._solves import Solves
from ._forms import Form
from ._precision import require_doubles


def to_jax(
    problem: Problem,
    weights: Weights = None,
    *,
    warm_start: bool = False,
    **options: Unpack[Keywords],
) -> Callable[[ArrayLike], jax.Array]:
    """The function x -> y at the steady state, or x -> weights . y if there are weights.

    It works under jit, grad, jvp, vjp, vmap and hessian, up to second derivatives. The options are
    those of `fpsens.gradient`. A run that does not converge raises, under jit too.

    The function is pure. ``warm_start`` gives that up for speed: each design then starts from the
    last one's solution, and stays on its branch where there are several.
    """
    form = Form(Solves(problem, options, warm_start), weighted=False)
    ybar = None if weights is None else as_weights(problem, weights)

    def steady_response(x: ArrayLike) -> jax.Array:
        require_doubles()
        y = _form_p.bind(_as_design(x, problem.design_names), form=form)
        return y if ybar is None else y @ ybar

    return steady_response


def _as_design(x: Any, names: Sequence[str]) -> jax.Array:
    try:
        design = jnp.atleast_1d(jnp.asarray(x))
        if jnp.iscomplexobj(design):
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"The design x must be real numbers, not {x!r:.60}.") from None
    if design.shape != (len(names),):
        raise InputError(
            f"The design x must have length {len(names)} ({listed(names)}), but has shape "
            f"{design.shape}. For several designs use jax.vmap."
        )
    return design.astype(np.float64)


def _evaluate(*arrays: jax.Array, form: Form) -> jax.Array:
    return jnp.asarray(form(*map(np.asarray, arrays)))


def _shape(x: Any, *seeds: Any, form: Form) -> jax.core.ShapedArray:
    return jax.core.ShapedArray((*x.shape[:-1], form.length), np.float64)


def _compiled(*arrays: jax.Array, form: Form) -> jax.Array:
    # Doubles travel as pairs of words: `with jax.enable_x64()` does not reach the thread of a
    # callback, where they would be rounded to single precision.
    def on_host(*words: jax.Array) -> np.ndarray:
        doubles = [np.ascontiguousarray(pairs).view(np.float64)[..., 0] for pairs in words]
        return form(*doubles)[..., None].view(np.uint32)

    answer = jax.ShapeDtypeStruct((*arrays[0].shape[:-1], form.length, 2), np.uint32)
    words = [jax.lax.bitcast_convert_type(array, np.uint32) for array in arrays]
    return jax.lax.bitcast_convert_type(jax.pure_callback(on_host, answer, *words), np.float64)


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, form: Form) -> tuple[Any, Any]:
    (x, *seeds), (dx, *changes) = primals, tangents
    terms = []
    if not isinstance(dx, ad.Zero):
        if len(seeds) == 2:
            raise InputError(
                "fpsens gives first and second derivatives, and JAX has asked for a third. "
                "Take differences of Hessians instead, or stop it with jax.lax.stop_gradient."
            )
        terms.append(_form_p.bind(x, *seeds, dx, form=form))
    for i, change in enumerate(changes):
        if not isinstance(change, ad.Zero):
            terms.append(_form_p.bind(x, *seeds[:i], change, *seeds[i + 1 :], form=form))
    return _form_p.bind(*primals, form=form), sum(terms[1:], terms[0])


def _transpose(cotangent: Any, x: Any, *seeds: Any, form: Form) -> list[Any]:
    found: list[Any] = [None] * (1 + len(seeds))
    if isinstance(cotangent, ad.Zero):
        return found
    (slot,) = (i for i, seed in enumerate(seeds) if ad.is_undefined_primal(seed))
    others = [*seeds[:slot], *seeds[slot + 1 :]]
    # The cotangent fills the slot that was open, and the unknown seed's slot opens.
    filled = [*others, cotangent] if form.weighted else [cotangent, *others]
    weighted = not (form.weighted and slot == 0)
    found[1 + slot] = _form_p.bind(x, *filled, form=Form(form.solves, weighted))
    return found


def _batched(arrays: Sequence[Any], axes: Sequence[Any], *, form: Form) -> tuple[Any, int]:
    pairs = list(zip(arrays, axes, strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    stacked = [
        jnp.broadcast_to(array, (size, *array.shape))
        if axis is None
        else jnp.moveaxis(array, axis, 0)
        for array, axis in pairs
    ]
    return _form_p.bind(*stacked, form=form), 0


_form_p = Primitive("fpsens")
_form_p.def_impl(_evaluate)
_form_p.def_abstract_eval(_shape)
ad.primitive_jvps[_form_p] = _jvp
ad.primitive_transposes[_form_p] = _transpose
batching.primitive_batchers[_form_p] = _batched
mlir.register_lowering(_form_p, mlir.lower_fun(_compiled, multiple_results=False))
