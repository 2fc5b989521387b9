"""`fusion_barrier`, which keeps XLA from computing an array again in each loop that reads it."""

from typing import TypeVar

import jax
from jax import lax
from jax.core import Tracer
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

T = TypeVar("T")

_barrier = Primitive("fusion_barrier")
_barrier.multiple_results = True


def fusion_barrier(values: T) -> T:
    """The same arrays, computed once and kept in memory.

    Left alone, XLA's CPU back end fuses whole chains into each loop that uses them. It then repeats
    logarithms and look-ups, and cannot vectorise the loop. It does not fuse across a call that is
    marked as not to be inlined. Programs for other devices get neither the call nor the mark.
    """
    return jax.tree.map(lambda x: _barrier.bind(x)[0] if isinstance(x, Tracer) else x, values)


def _not_inlined(x: Array) -> list[Array]:
    with set_xla_metadata(inlineable="false"):
        return [_kept(x)]


_kept = jax.jit(lax.optimization_barrier)
_barrier.def_impl(lambda x: [x])
_barrier.def_abstract_eval(lambda x: [x])
ad.deflinear2(_barrier, lambda cotangents, _: fusion_barrier(list(cotangents)))
batching.primitive_batchers[_barrier] = lambda values, axes: (_barrier.bind(*values), axes)
mlir.register_lowering(_barrier, lambda _, x: [x])
mlir.register_lowering(_barrier, mlir.lower_fun(_not_inlined), platform="cpu")
