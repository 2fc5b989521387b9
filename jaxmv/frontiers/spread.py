"""Running one function on many tasks, over the devices of a mesh and the hosts that own them.

Automatic sharding would gather the batched FFTs on every device, so the work is dealt out with
`shard_map`. Devices exchange nothing but results.
"""

import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from jaxmv._jit import device, program
from jaxmv.frontiers.query import as_arrays
from jaxmv.problem.rules import shown

AXIS = "scenarios"
# Tasks that a CPU device runs in turn in one call: enough to hide the call, and few enough for
# steady progress. One at a time keeps the tables in cache.
CPU_TURNS = 8
# An accelerator runs tasks side by side, up to this many nodes over all their dates. A gradient
# keeps a few numbers for each, so this is about 2 GB in float32.
SIDE_BY_SIDE_NODES = 60_000_000
MOST_SIDE_BY_SIDE = 512


class Layout(NamedTuple):
    """How a chunk is run: each device takes `turns` turns of `width` tasks side by side."""

    mesh: Any  # a Mesh, or under a transformation perhaps an AbstractMesh
    turns: int
    width: int

    @property
    def size(self) -> int:
        """Tasks in a chunk."""
        return self.mesh.size * self.turns * self.width


def as_mesh(mesh: Mesh | None) -> Mesh:
    """The caller's devices along one axis. By default, all of the default device's platform."""
    if mesh is None:
        return Mesh(np.array(jax.devices(device().platform)), (AXIS,))
    if not isinstance(mesh, Mesh) or mesh.empty:
        raise TypeError(
            f"mesh={shown(mesh)} must be a jax.sharding.Mesh with devices in it, such as "
            "Mesh(jax.devices(), 'scenarios')"
        )
    if not mesh.local_devices:
        raise ValueError(
            f"mesh has no device of process {jax.process_index()}: add one, or call only from the "
            "processes that are in it"
        )
    return Mesh(mesh.devices.ravel(), (AXIS,))


def imposed_mesh(traced: Any) -> AbstractMesh | None:
    """The mesh that `jax.set_mesh` or explicitly sharded arguments bind a transformed call to."""
    context = jax.sharding.get_abstract_mesh()
    if context.manual_axes:
        raise TypeError("sweep does its own shard_map: inside one of yours, call jaxmv.frontier")
    if not context.empty:
        return context
    arrays = (leaf for leaf in jax.tree.leaves(traced) if isinstance(leaf, jax.Array))
    meshes = (jax.typeof(array).sharding.mesh for array in arrays)
    return next((mesh for mesh in meshes if mesh.explicit_axes), None)


def layout(mesh: Any, nodes: int) -> Layout:
    """The layout for tasks that each keep `nodes` nodes. It does not depend on their count."""
    if _platform(mesh) == "cpu":
        return Layout(mesh, CPU_TURNS, 1)
    return Layout(mesh, 1, min(max(SIDE_BY_SIDE_NODES // nodes, 1), MOST_SIDE_BY_SIDE))


def _platform(mesh: Any) -> str:
    return (mesh.devices.flat[0] if isinstance(mesh, Mesh) else device()).platform


def run(
    task: Callable[..., Any],
    static: Any,
    inputs: Callable[[np.ndarray], Any],
    tasks: np.ndarray,
    chunk: Layout,
    traced: bool,
) -> Any:
    """`task(*row, *static)` for each row of `inputs(tasks)`, stacked, in full on every process.

    `tasks` are at most a chunk. Unless `traced`, the inputs and the results are NumPy arrays.
    """
    # Tasks are dealt like cards, so that a short chunk is still shared evenly.
    dealt = np.arange(chunk.size).reshape(-1, chunk.mesh.size).T.ravel()
    back = np.argsort(dealt)[: tasks.size]
    rows, live = inputs(tasks[np.minimum(dealt, tasks.size - 1)]), dealt < tasks.size
    if traced:
        found = _replicated(as_arrays(rows), live, (task, static, chunk))
    else:
        with _using(chunk.mesh):
            found = _sharded(as_arrays(rows), live, (task, static, chunk))
        found = _fetch(found, chunk.mesh)
    return jax.tree.map(lambda x: x[back], found)


def _using(mesh: Mesh) -> Any:
    """A context that sets aside any mesh of the caller's."""
    return jax.sharding.use_abstract_mesh(mesh.abstract_mesh)


@program("how")
def _sharded(rows: Any, live: Any, how: tuple[Callable[..., Any], Any, Layout]) -> Any:
    task, static, (mesh, turns, width) = how

    def side_by_side(rows: Any) -> Any:
        if width > 1:
            return jax.vmap(lambda row: task(*row, *static))(rows)
        found = task(*jax.tree.map(lambda x: x[0], rows), *static)
        return jax.tree.map(lambda x: x[None], found)

    def turn(given: tuple[Any, Any]) -> Any:
        rows, live = given
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(side_by_side, rows))
        return lax.cond(live[0], side_by_side, lambda _: blank, rows)

    def on_device(*given: Any) -> Any:
        given = jax.tree.map(lambda x: x.reshape(turns, width, *x.shape[1:]), given)
        # Derivatives redo each turn, so they keep only its inputs, however many turns there are.
        found = lax.map(jax.checkpoint(turn, prevent_cse=False), given)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)

    # Every input and output is split, so there is no claim of replication for JAX to check.
    split = PartitionSpec(mesh.axis_names)
    spread = jax.shard_map(on_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return spread(*_placed((rows, live), mesh, split))


@functools.partial(jax.jit, static_argnums=2)
def _replicated(rows: Any, live: Any, how: tuple[Callable[..., Any], Any, Layout]) -> Any:
    # Constraining the inputs puts their derivatives on every device as well.
    mesh = how[2].mesh
    return _everywhere(_sharded(_everywhere(rows, mesh), live, how), mesh)


@functools.partial(jax.jit, static_argnums=1)
def _everywhere(tree: Any, mesh: Any) -> Any:
    return _placed(tree, mesh, PartitionSpec())


def _placed(tree: Any, mesh: Any, spec: PartitionSpec) -> Any:
    place: Any = jax.sharding.reshard if mesh.explicit_axes else lax.with_sharding_constraint
    return place(tree, NamedSharding(mesh, spec))


def _fetch(tree: Any, mesh: Mesh) -> Any:
    """Sharded arrays as NumPy arrays. One host needs no collective, and so cannot time out."""
    if mesh.is_multi_process:
        with _using(mesh), jax.ensure_compile_time_eval():
            tree = _everywhere(jax.block_until_ready(tree), mesh)
    return jax.tree.map(np.asarray, tree)


def require_agreement(mesh: Mesh, arguments: Any) -> None:
    """Raise ValueError on every process unless all hold the same concrete `arguments`.

    Each solves only its share, so different arguments would give a plausible mixture of answers.
    """
    if not mesh.is_multi_process:
        return
    digest = 0
    for leaf in jax.tree.leaves(arguments):
        # Hosts may compute the same parameter differently in its last bits.
        digest = zlib.crc32(np.asarray(leaf, np.float32).tobytes(), digest)
    mine, split = np.array([digest], np.uint32), NamedSharding(mesh, PartitionSpec(AXIS))
    with jax.ensure_compile_time_eval():
        digests = _fetch(jax.make_array_from_callback((mesh.size,), split, lambda _: mine), mesh)
    if np.any(digests != digest):
        raise ValueError(
            "market, plan, grid or the query differs between processes: give every process the "
            "whole batch, drawn from the same seed"
        )
