"""How the `jaxmv` command stops: at once on Ctrl-C, and with no file half-written.

A KeyboardInterrupt will not do. It waits for XLA to finish compiling, JAX's imports swallow it, and
shutting Python down while XLA's threads compute is a segmentation fault. So a thread waits for the
signal and ends the process itself. A program that imports jaxmv as a library is left alone.
"""

import contextlib
import functools
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

uninterrupted = threading.RLock()
"""The process does not stop while this is held, so hold it only for a moment."""

_drafts: set[Path] = set()


@contextlib.contextmanager
def draft(path: Path) -> Iterator[None]:
    """Create an empty file, which is removed when the block ends or the process is stopped."""
    with uninterrupted:
        path.touch(exist_ok=False)
        _drafts.add(path)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        _drafts.discard(path)


@functools.cache
def take_over() -> None:
    """From now on SIGINT and SIGTERM end the process, with 128 plus their number as its status."""
    # A closed standard stream would lend its descriptor, and so stray output, to the next file.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(spare)

    heard = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    for number in heard:
        signal.signal(number, lambda *_: None)

    def stop() -> None:
        while (number := reader.recv(1)[0]) not in heard:
            pass
        with uninterrupted:
            for path in list(_drafts):
                with contextlib.suppress(OSError):
                    path.unlink()
            os._exit(128 + number)

    threading.Thread(target=stop, daemon=True).start()


def _is_the_command() -> bool:
    """Whether the process was started as `jaxmv` or as `python -m jaxmv`."""
    if sys.argv[:1] == ["-m"]:  # as it is while Python imports the package that it is to run
        return sys.orig_argv[-len(sys.argv)] in ("jaxmv", "-mjaxmv")
    return bool(sys.argv) and Path(sys.argv[0]).name in ("jaxmv", "jaxmv.exe")


if _is_the_command() and threading.current_thread() is threading.main_thread():
    take_over()
