"""Compiled programs for calls with concrete arguments, kept in memory and optionally on disk.

Such a call owns its compilation, so it can ask for options that a caller's `jit` could not, and a
stored program needs no tracing.
"""

import contextlib
import copyreg
import functools
import gc
import hashlib
import pickle
import platform
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxmv._files import atomic_write
from jaxmv.problem import PRESETS

_LEVEL = "xla_backend_optimization_level"
# On the CPU, XLA's older emitters compile a recursion in half the time, and it runs as fast.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    _LEVEL: 2,
}

# Seconds that a thread waits for its turn to trace. Only speed depends on the turns.
_LONGEST_WAIT = 20.0

_programs: dict[Hashable, Callable[..., Any]] = {}
_locks: dict[Hashable, threading.Lock] = {}
_tracer = threading.RLock()
_folder: Path | None = None
_threads = ThreadPoolExecutor(thread_name_prefix="jaxmv")


def store_in(folder: Path | None) -> None:
    """Keep programs in `folder` for later processes. They run as code, so it must be private.

    JAX's own cache must be off: a program read from it loses its kernels when serialised again.
    """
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


@contextlib.contextmanager
def standard_tracing() -> Iterator[None]:
    """Trace by JAX's default rules, whichever checks the caller uses for their own code."""
    with (
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector, which would otherwise take a third of the time of a trace."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def prepare(
    function: Callable[..., Any], static: Hashable, *arguments: Any, optimise: bool = True
) -> None:
    """Compile what `call` will need, and run nothing."""
    with standard_tracing():
        _find(function, static, *jax.tree.flatten(arguments), optimise)


def call(
    function: Callable[..., Any], static: Hashable, *arguments: Any, optimise: bool = True
) -> Any:
    """`function(*arguments, static)`, compiled. Every leaf of the arguments is an array.

    Unless it is to `optimise`, a CPU compiles it in half the time and runs it several times slower.
    """
    leaves, tree = jax.tree.flatten(arguments)
    with standard_tracing():
        return _find(function, static, leaves, tree, optimise)(*leaves)


def together(*thunks: Callable[[], Any]) -> list[Any]:
    """The result of each thunk, run in a thread of its own with the caller's precision and device.

    The operations of a recursion are too small for XLA to spread over CPU cores, and JAX compiles
    and runs one thread's calls in turn.
    """
    if len(thunks) < 2:
        return [thunk() for thunk in thunks]
    x64, chosen = jax.enable_x64.value, jax.config.jax_default_device  # type: ignore[attr-defined]

    def as_the_caller(thunk: Callable[[], Any]) -> Any:
        with jax.enable_x64(x64), jax.default_device(chosen):
            return jax.block_until_ready(thunk())

    # A thunk that no thread has taken runs here, so nested calls cannot wait for each other.
    others = [(_threads.submit(as_the_caller, thunk), thunk) for thunk in thunks[1:]]
    return [thunks[0](), *(thunk() if job.cancel() else job.result() for job, thunk in others)]


def _find(
    function: Callable[..., Any], static: Hashable, leaves: list[Any], tree: Any, optimise: bool
) -> Callable[..., Any]:
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    key = function, static, optimise, tree, types, device(), jax.dtypes.canonicalize_dtype(float)
    if program := _programs.get(key):
        return program

    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(tree, leaves), static)

    with _locks.setdefault(key, threading.Lock()):
        if key not in _programs:
            path = _path(function, key[1:])
            program = _load(path) if path else None
            if program is None:
                program = _compile(flat, leaves, optimise)
                if path:
                    _store(program, path)
            _programs[key] = program
    return _programs[key]


def _compile(function: Callable[..., Any], leaves: list[np.ndarray], optimise: bool) -> Any:
    # Tracing holds Python's lock and compiling does not, so taking turns overlaps the two.
    turn = _tracer.acquire(timeout=_LONGEST_WAIT)
    try:
        with uncollected():
            lowered = jax.jit(function).lower(*leaves)
    finally:
        if turn:
            _tracer.release()
    while True:
        options = dict(CPU_OPTIONS) if device().platform == "cpu" else {}
        if not optimise and _LEVEL in options:
            options[_LEVEL] = 0
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            # XLA names an option that this version lacks. The others still apply.
            if not (unknown := [name for name in options if name in str(error)]):
                raise
            CPU_OPTIONS.pop(unknown[0], None)


def _path(function: Callable[..., Any], key: Hashable) -> Path | None:
    """Where the program is stored. A key with an address in it means nothing to a later process."""
    if not _folder or " at 0x" in (text := repr(key)):
        return None
    name = f"{function.__module__}.{function.__name__} {text} {device().device_kind}"
    return _folder / f"{hashlib.sha256((name + _environment()).encode()).hexdigest()[:32]}.program"


def _digest(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that one program cannot pass for another."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _load(path: Path) -> Any:
    """The stored program, or None if it is missing or damaged: compiling then replaces it."""
    with contextlib.suppress(Exception), open(path, "rb") as file:
        digest, content = file.read(hashlib.sha256().digest_size), file.read()
        if digest == _digest(path, content):
            code, inputs, outputs = pickle.loads(content)
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=[device()]
            )
    return None


def _store(program: Any, path: Path) -> None:
    # A full disk or a program that cannot be serialised costs time on the next run, and no more.
    with contextlib.suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(program))
        with atomic_write(path, "wb") as file:
            file.write(_digest(path, content) + content)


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
