"""The loops of `jax.lax`, for two places where those will not do.

In a flat `program`, `jit` is disabled, and JAX would unroll them. Inside a caller's `shard_map`,
each value's type says over which mesh axes it varies, and a carry that starts as a constant must be
marked as varying like the values that the loop's body mixes into it.
"""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax


def varying(tree: Any, like: Any) -> Any:
    """`tree`, with every leaf marked as varying over each axis that any leaf of `like` does."""
    if not _checked():
        return tree
    axes = frozenset().union(*(jax.typeof(x).mat.varying for x in jax.tree.leaves(like)))
    return jax.tree.map(
        lambda x: lax.pcast(x, tuple(sorted(axes - jax.typeof(x).mat.varying)), to="varying"), tree
    )


def scan(body: Callable[..., Any], carry: Any, xs: Any, **options: Any) -> Any:
    """`lax.scan`."""
    if not _checked():
        return _rolled(lax.scan, body, carry, xs, **options)
    carry = _settled(lambda c: body(c, jax.tree.map(lambda x: x[0], xs))[0], carry)

    def marked(carry: Any, x: Any) -> Any:
        following, y = body(carry, x)
        return varying(following, carry), y

    return _rolled(lax.scan, marked, carry, xs, **options)


def while_loop(more: Callable[..., Any], body: Callable[..., Any], carry: Any) -> Any:
    """`lax.while_loop`."""
    if not _checked():
        return _rolled(lax.while_loop, more, body, carry)
    carry = _settled(lambda c: (more(c), body(c)), carry)
    return _rolled(lax.while_loop, more, lambda c: varying(body(c), c), carry)


def fori_loop(first: Any, end: Any, body: Callable[..., Any], carry: Any) -> Any:
    """`lax.fori_loop`."""
    if not _checked():
        return _rolled(lax.fori_loop, first, end, body, carry)
    first, end, carry = _settled(lambda c: body(first, c[2]), (first, end, carry))
    return _rolled(lax.fori_loop, first, end, lambda k, c: varying(body(k, c), c), carry)


def map(function: Callable[..., Any], xs: Any) -> Any:
    """`lax.map`."""
    return _rolled(lax.map, function, xs)


def keep_rolled(kind: type) -> None:
    """Enable `jit` in the methods of a user's class, whose loops are those of `jax.lax`."""
    if not kind.__module__.startswith("jaxmv."):
        for name, method in list(vars(kind).items()):
            if inspect.isfunction(method) and not name.startswith("__"):
                setattr(kind, name, jax.disable_jit(False)(method))


def _rolled(loop: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """The `loop` with `jit` enabled, and the functions among its arguments as the caller has it."""
    as_here = jax.disable_jit(jax.config.jax_disable_jit)  # type: ignore[attr-defined]
    with jax.disable_jit(False):
        return loop(*(as_here(x) if callable(x) else x for x in arguments), **options)


def _checked() -> bool:
    """Whether this is inside a `shard_map` that tracks what varies."""
    axes = jax.sharding.get_abstract_mesh().manual_axes
    return bool(axes and jax.typeof(lax.pcast(jnp.zeros(()), axes, to="varying")).mat.varying)


def _settled(step: Callable[..., Any], carry: Any) -> Any:
    return varying(carry, (carry, jax.eval_shape(step, carry)))
