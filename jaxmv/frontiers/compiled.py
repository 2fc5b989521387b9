"""Compiled programs for calls with concrete arguments, kept in memory and optionally on disk.

Such a call owns its compilation, so it can ask for options that a caller's `jit` could not, and a
stored program needs no tracing.
"""

import contextlib
import copyreg
import functools
import hashlib
import pickle
import platform
import secrets
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxmv._files import atomic_write
from jaxmv.problem import PRESETS

# On the CPU, XLA's older emitters compile the sweep in half the time, and it runs as fast.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 2,
}

_programs: dict[Hashable, Callable[..., Any]] = {}
_folder: Path | None = None


def store_in(folder: Path | None) -> None:
    """Keep programs in `folder` for later processes. They run as code, so it must be private."""
    global _folder
    _folder = folder
    if folder and type(marker := _equinox_marker()).__module__.startswith("equinox"):
        copyreg.pickle(type(marker), lambda _: (_equinox_marker, ()))


def _equinox_marker() -> Any:
    """The object in a module's structure that Equinox knows by its identity.

    A program is stored with the structure of its results, and pickle would make a copy of this.
    """
    structure: Any = jax.tree.structure(PRESETS["kou"])
    _, static = structure.node_data()
    return next(iter(static), None) if isinstance(static, tuple) else None


def device() -> Any:
    """The device on which JAX would run a new computation."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def call(function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
    """`function(*arguments, static)`, compiled. Every leaf of the arguments is an array."""
    return _find(function, static, arguments)(*jax.tree.leaves(arguments))


def call_twice(
    function: Callable[..., Any], static: Hashable, first: tuple[Any, ...], second: tuple[Any, ...]
) -> tuple[Any, Any]:
    """`call` for two sets of like arguments at once, with the results as NumPy arrays.

    The operations of a sweep are too small for XLA to spread over CPU cores, and JAX runs one
    thread's calls in turn. So the second call gets a thread of its own.
    """
    program, x64 = _find(function, static, first), jax.enable_x64.value

    def run(arguments: tuple[Any, ...]) -> Any:
        with jax.enable_x64(x64):  # the caller may have chosen the precision for its thread alone
            return jax.tree.map(np.asarray, program(*jax.tree.leaves(arguments)))

    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(run, second)
        return run(first), later.result()


def _find(
    function: Callable[..., Any], static: Hashable, arguments: tuple[Any, ...]
) -> Callable[..., Any]:
    leaves, tree = jax.tree.flatten(arguments)
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    key = function, static, tree, types, device(), jax.dtypes.canonicalize_dtype(float)
    if key not in _programs:
        name = f"{function.__module__}.{function.__name__}", *key[1:], device().device_kind
        _programs[key] = _program(
            lambda *flat: function(*jax.tree.unflatten(tree, flat), static), leaves, name
        )
    return _programs[key]


def _program(
    function: Callable[..., Any], leaves: list[np.ndarray], name: Hashable
) -> Callable[..., Any]:
    path = _folder / f"{_digest(name)}.program" if _folder else None
    if path and path.exists():
        # Whatever is wrong with a stored program, compiling again mends it.
        with contextlib.suppress(Exception):
            code, inputs, outputs = pickle.loads(path.read_bytes())
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=[device()]
            )

    if path:
        # A program read from JAX's own cache loses its kernels when it is serialised again. The
        # name is part of that cache's key, so a new one makes sure of a fresh compilation.
        function.__name__ = f"stored_{secrets.token_hex(8)}"
    lowered = jax.jit(function).lower(*leaves)
    try:
        program = lowered.compile(CPU_OPTIONS if device().platform == "cpu" else None)
    except jax.errors.JaxRuntimeError:  # a version of XLA that does not know the options
        program = lowered.compile()
    if path:
        # A full disk or a back end that cannot serialise costs time on the next run, and no more.
        with contextlib.suppress(OSError, ValueError, NotImplementedError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with atomic_write(path, "wb") as file:
                pickle.dump(serialize_executable.serialize(program), file)
    return program


def _digest(name: Hashable) -> str:
    return hashlib.sha256(f"{name}{_environment()}".encode()).hexdigest()[:32]


@functools.cache
def _environment() -> str:
    """All else that a stored program depends on: our source, JAX, and the processor."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next(
            (line for line in lines if line.startswith(("flags", "Features"))), processor
        )
    return f"{source.hexdigest()} {jax.__version__} {device().client.platform_version} {processor}"
