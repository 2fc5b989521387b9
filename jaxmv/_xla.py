"""Two operations that XLA's CPU back end needs in order to vectorise a loop."""

import functools
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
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


@jax.custom_jvp
def log(x: Array) -> Array:
    """The logarithm of positive, finite numbers.

    XLA's CPU back end does not vectorise the float64 logarithm. This one takes the power of 2 from
    the bits, and sums the series of 2 artanh((m - 1) / (m + 1)) for the rest, m.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - np.float64(0.5**0.5).view(np.int64)) >> 52
    rest = lax.bitcast_convert_type(bits - (power << 52), jnp.float64)
    ratio = (rest - 1) / (rest + 1)
    series = functools.reduce(
        lambda sum, k: sum * ratio**2 + 2 / k, range(15, 0, -2), 2 / 17 + 0 * x
    )
    return power.astype(jnp.int32).astype(x.dtype) * np.log(2) + ratio * series


log.defjvp(lambda primals, tangents: (log(primals[0]), tangents[0] / primals[0]))
