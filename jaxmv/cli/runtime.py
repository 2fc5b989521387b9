"""Setting JAX up for one run: the device, the precision and the cache of compiled code."""

import contextlib
import gc
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxmv import _jit
from jaxmv.cli.parsing import Given

# Room for a few hundred programs. Those that were used longest ago make way.
CACHE_BYTES = 256 * 2**20
_EXTRAS = {"gpu": "cuda", "tpu": "tpu"}


def tune_process() -> None:
    """Spare a process that is the command's own some work that no user of it would see."""
    gc.freeze()
    # Tracing makes millions of long-lived objects, which the collector would walk again and again.
    gc.set_threshold(200_000, 50, 100)
    jax.config.update("jax_traceback_in_locations_limit", 0)


@contextlib.contextmanager
def configured(given: Given, caches: bool) -> Iterator[None]:
    """Compute as the flags ask, and then leave JAX as it was."""
    with contextlib.ExitStack() as stack:
        if given.get("device") == "cpu":
            # Starting an accelerator's back end would claim most of its memory.
            stack.enter_context(_settings(jax_platforms="cpu"))
        device = _device(given.get("device"))
        precision = given.get("precision", "float32" if device.platform == "tpu" else "float64")
        if (device.platform, precision) == ("tpu", "float64"):
            raise ValueError("a TPU has no float64 FFT: drop --precision, or use --device cpu")
        stack.enter_context(_settings(jax_enable_x64=precision == "float64"))
        if "device" in given:
            stack.enter_context(_settings(jax_default_device=device))
        if caches and (folder := _cache_folder()):
            stack.enter_context(_caching(folder))
        yield


def described() -> dict[str, str]:
    """The device and the precision in use."""
    precision = jax.dtypes.canonicalize_dtype(float).name
    return {"device": _jit.device().platform, "precision": precision}


def _device(name: str | None) -> Any:
    try:
        return jax.local_devices(backend=name)[0]
    except RuntimeError:
        if name not in _EXTRAS:
            raise
        raise ValueError(
            f"--device {name}: JAX finds no {name.upper()} here; if there is one, install "
            f"'jaxmv[{_EXTRAS[name]}]', or else use --device cpu"
        ) from None


@contextlib.contextmanager
def _settings(**changes: Any) -> Iterator[None]:
    before = {name: getattr(jax.config, name) for name in changes}
    try:
        for name, value in changes.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def _cache_folder() -> Path | None:
    """The user's cache, or None if it cannot be written or is not theirs alone."""
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        chosen = os.environ.get("JAXMV_CACHE")
        folder = Path(chosen or (base if base.is_absolute() else Path("~/.cache")) / "jaxmv")
        folder = folder.expanduser()
        for place in (folder, store := folder / "jax"):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(store):
            return store
    except (OSError, RuntimeError):  # a read-only disk, or no home: each run compiles
        return None
    warnings.warn(
        f"compiled code is not kept, as other users can write to the cache in {str(folder)!r}; "
        "set JAXMV_CACHE to a folder of your own",
        stacklevel=1,
    )
    return None


def _is_private(folder: Path) -> bool:
    """Whoever can write to the cache can run code as this user."""
    if not hasattr(os, "getuid"):
        return True
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


@contextlib.contextmanager
def _caching(folder: Path) -> Iterator[None]:
    """Turn on JAX's disk cache, for every program however quickly it compiles."""
    with _settings(
        jax_compilation_cache_dir=str(folder),
        jax_compilation_cache_max_size=CACHE_BYTES,
        jax_persistent_cache_min_compile_time_secs=0.0,
    ):
        compilation_cache.reset_cache()
        try:
            yield
        finally:
            compilation_cache.reset_cache()
