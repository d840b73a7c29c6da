"""Keeping compiled kernels on disk, safely for many processes at once and wherever we may write.

Numba caches a gufunc as two files. If two processes compile it together, as a cluster's workers
do, one file of each can survive, and every later call crashes. So each variant is compiled into a
folder of its own, which is then renamed into place whole.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba

T = TypeVar("T")

_KERNELS = Path(__file__).parents[1]
_SEAL = "sha256"
_CONFIG: Any = numba.config
_ANNOUNCED = threading.Event()


def cached(name: str, variant: str, build: Callable[[bool], T]) -> T:
    """`build(use_cache)`, with Numba's cache in the first place that works, or else without one."""
    folder = f"{name}-{hashlib.sha256((variant + _environment()).encode()).hexdigest()[:16]}"
    configured = _CONFIG.CACHE_DIR
    try:
        for root in _roots(configured):
            with suppress(OSError):  # read-only, full, or not a folder
                return _build_in(root / folder, name, build)
    finally:
        _CONFIG.CACHE_DIR = configured
    _announce(name)
    return build(False)


def _build_in(folder: Path, name: str, build: Callable[[bool], T]) -> T:
    if folder.exists():
        tempfile.TemporaryFile(dir=folder).close()  # Numba will not read where it cannot write
        if _is_whole(folder):
            _CONFIG.CACHE_DIR = str(folder)
            return build(True)
        shutil.rmtree(folder, ignore_errors=True)
    _announce(name)
    folder.parent.mkdir(parents=True, exist_ok=True)
    _CONFIG.CACHE_DIR = draft = tempfile.mkdtemp(dir=folder.parent, prefix="draft-")
    try:
        built = build(True)
        Path(draft, _SEAL).write_text(_digest(Path(draft)))
        with suppress(OSError):  # another process was first
            os.rename(draft, folder)
        return built
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _is_whole(folder: Path) -> bool:
    """A crash can leave files empty, and Numba would fail or crash on them in every later run."""
    return (folder / _SEAL).exists() and (folder / _SEAL).read_bytes() == _digest(folder).encode()


def _digest(folder: Path) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.rglob("*.nb?"))))).hexdigest()


def _announce(name: str) -> None:
    if not _ANNOUNCED.is_set():
        _ANNOUNCED.set()
        print(
            f"xbride: compiling the kernel '{name}' and any others that this work needs, at a few "
            "seconds each. They are kept, and 'xbride compile' makes the usual ones ahead of time.",
            file=sys.stderr,
        )


def _roots(configured: str) -> Iterator[Path]:
    if configured:
        yield Path(configured, "xbride")
    yield _KERNELS / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "xbride"
    with suppress(OSError, AttributeError):
        # The cache holds code, so in a shared temporary folder it must be this user's alone.
        private = Path(tempfile.gettempdir(), f"xbride-cache-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


@cache
def _environment() -> str:
    """All that would make Numba rewrite a cache, and the helpers' sources, which it misses."""
    sources = [
        (str(p), p.stat().st_mtime_ns, p.stat().st_size) for p in sorted(_KERNELS.rglob("*.py"))
    ]
    cpu = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    return str(
        (sources, cpu, _CONFIG.CPU_NAME, _CONFIG.CPU_FEATURES, numba.__version__, sys.version)
    )
