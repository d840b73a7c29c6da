"""Letting one run at a time change a file."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def locked(path: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Wait for any other run that holds `path`. The system frees the lock of one that is killed.

    Some file systems have no locks, or none across machines. So compare `last_change` too.
    """
    real = path.resolve()
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            # The file itself gets replaced, and so cannot hold the lock.
            file = stack.enter_context(real.with_name(f".{real.name}.lock").open("a"))
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                say(f"Waiting for another run to finish with {path}")
                fcntl.flock(file, fcntl.LOCK_EX)
        yield


def last_change(path: Path) -> tuple[int, ...] | None:
    """Return something that differs once the file has been replaced, or None if it is absent."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
