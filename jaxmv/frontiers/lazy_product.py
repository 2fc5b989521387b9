"""A Jacobian times a tangent, where the Jacobian is computed only if the product is used.

A rule for derivatives must give a tangent for every output. This one is a JAX primitive, so a
reverse pass that brings it no cotangent, or a `jit` that drops it, never calls for the Jacobian.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

_primitive = Primitive("lazy_product")


def lazy_product(
    jacobian: Callable[[Any], Any], known: Any, tangent: Float[Array, "*rows parameters"]
) -> Float[Array, "*rows"]:
    """The sum of `jacobian(known) * tangent` over the parameters. `jacobian` holds no tracer."""
    leaves, tree = jax.tree.flatten(known)
    return _primitive.bind(tangent, *leaves, rows=lambda *x: jacobian(jax.tree.unflatten(tree, x)))


def would_wait(tangent: Array) -> bool:
    """Whether a product with this tangent is put off. Eager forward mode makes it at once."""
    called = []

    def jacobian(_: None) -> int:
        called.append(True)
        return 0

    lazy_product(jacobian, None, jnp.ravel(tangent))
    return not called


def _product(tangent: Array, *known: Any, rows: Callable[..., Any]) -> Array:
    return jnp.sum(rows(*known) * tangent, axis=-1)


def _transposed(seed: Any, _: Any, *known: Any, rows: Callable[..., Any]) -> list[Any]:
    found = None if isinstance(seed, ad.Zero) else rows(*known) * seed[..., None]
    return [found, *[None] * len(known)]


def _batched(given: Any, axes: Any, *, rows: Callable[..., Any]) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(given, axes, strict=True) if axis is not None)
    tangent = jax.vmap(lambda x: x, axes[0], axis_size=size)(given[0])
    return _primitive.bind(tangent, *given[1:], rows=jax.vmap(rows, axes[1:], axis_size=size)), 0


_primitive.def_impl(_product)
_primitive.def_abstract_eval(lambda x, *_, rows: jax.core.ShapedArray(x.shape[:-1], x.dtype))
ad.deflinear2(_primitive, _transposed)
batching.primitive_batchers[_primitive] = _batched
mlir.register_lowering(_primitive, mlir.lower_fun(_product, multiple_results=False))
