"""Functions that JAX's transformations take whole, and that are opened only to be compiled.

A derivative is then traced once, in the direction that is used, and all that `vmap` and reverse
mode make of it is known when it is packed.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxmv._xla import packing

# From the arrays that it need not be linear in, and those that it is, to a list of arrays.
Map = Callable[[Sequence[Array], Sequence[Array]], Sequence[Array]]

# Opening a function can push its callers out of JAX's caches. If it were then opened afresh, two
# gradients that are called in turn would compile for ever. So this many are remembered.
REMEMBERED = 64


@dataclasses.dataclass(frozen=True)
class _Function:
    apply: Map
    transposed: Map | None
    fixed: int  # how many operands come before the linear ones
    types: tuple[Any, ...]  # of the results
    float64: bool  # JAX's setting when it was called

    def __call__(self, *operands: Array) -> Sequence[Array]:
        return self.apply(operands[: self.fixed], operands[self.fixed :])


def whole(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, for trees of arrays. It has no derivative."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    run = core.jaxpr_as_fun(closed)
    found = linear(
        lambda fixed, _: run(*fixed), None, jax.tree.leaves(arguments), [], closed.out_avals
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), found)


def linear(
    apply: Map,
    transposed: Map | None,
    primals: Sequence[Array],
    tangents: Sequence[Array],
    types: Sequence[Any],
) -> list[Array]:
    """`apply(primals, tangents)`, a derivative whose results have these abstract `types`."""
    function = _Function(apply, transposed, len(primals), tuple(types), jax.enable_x64.value)
    return _whole.bind(*primals, *tangents, function=function)


@functools.lru_cache(REMEMBERED)
def _opened(function: _Function, pack: bool) -> Callable[..., Sequence[Array]]:
    def opened(*operands: Array) -> Sequence[Array]:
        return packing.packed(function, *operands) if pack else function(*operands)

    return jax.jit(opened)


def _lower(context: mlir.LoweringRuleContext, *operands: Any, function: _Function) -> Any:
    with jax.enable_x64(function.float64):
        return mlir.lower_fun(_opened(function, packing.suits(context)))(context, *operands)


@functools.lru_cache(REMEMBERED)
def _mapped(apply: Map, places: tuple[int | None, ...], size: int) -> Map:
    return jax.vmap(apply, (places, 0), axis_size=size)


def _batch(axis: Any, operands: Any, places: Any, function: _Function) -> Any:
    if all(place is None for place in places):
        return _whole.bind(*operands, function=function), [None] * len(function.types)
    fixed, size, mesh_axis = function.fixed, axis.size, axis.explicit_mesh_axis
    mapped = functools.partial(_mapped, places=tuple(places[:fixed]), size=size)

    pairs = zip(operands[fixed:], places[fixed:], strict=True)
    tangents = [batching.bdim_at_front(x, place, size, mesh_axis) for x, place in pairs]
    batched = dataclasses.replace(
        function,
        apply=mapped(function.apply),
        transposed=function.transposed and mapped(function.transposed),
        types=tuple(core.unmapped_aval(size, 0, each, mesh_axis) for each in function.types),
    )
    return _whole.bind(*operands[:fixed], *tangents, function=batched), [0] * len(batched.types)


def _transpose(cotangents: Any, *operands: Any, function: _Function) -> list[Any]:
    assert function.transposed
    primals, tangents = operands[: function.fixed], operands[function.fixed :]
    types = tuple(x.aval if ad.is_undefined_primal(x) else jax.typeof(x) for x in tangents)
    back = dataclasses.replace(
        function, apply=function.transposed, transposed=function.apply, types=types
    )
    found = _whole.bind(*primals, *map(ad.instantiate_zeros, cotangents), function=back)
    wanted = [
        y if ad.is_undefined_primal(x) else None for x, y in zip(tangents, found, strict=True)
    ]
    return [None] * function.fixed + wanted


def _jvp(operands: Any, moves: Any, function: _Function) -> tuple[Any, Any]:
    fixed = function.fixed
    if not all(isinstance(move, ad.Zero) for move in moves[:fixed]):
        raise NotImplementedError(
            "jaxmv.frontier has no second derivatives: take central differences of its gradient, "
            "with steps of a few percent"
        )
    moved = *operands[:fixed], *map(ad.instantiate_zeros, moves[fixed:])
    return _whole.bind(*operands, function=function), _whole.bind(*moved, function=function)


_whole = core.Primitive("whole")
_whole.multiple_results = True
_whole.def_impl(lambda *operands, function: function(*operands))
_whole.def_abstract_eval(lambda *_, function: function.types)
mlir.register_lowering(_whole, _lower)
batching.fancy_primitive_batchers[_whole] = _batch
ad.primitive_transposes[_whole] = _transpose
ad.primitive_jvps[_whole] = _jvp
