"""What one task keeps while it works: the chunks that dask gave it, and a scratch file."""

import errno
import tempfile
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from xbride._engine.selections import RecipeSelection

ChunkKey = tuple[Any, ...]  # dask's: a name, and then a number along each axis


class Workspace:
    """`reusable` has what was made of the window in work, by each recipe's token.

    Compressed chunks are inflated whole. One that will be needed again, a band at a time, waits in
    the scratch file, so that it is read once and memory stays flat.
    """

    def __init__(self, chunks: Mapping[ChunkKey, np.ndarray] | None = None) -> None:
        self.chunks = chunks or {}
        self.reusable: dict[str, tuple[RecipeSelection, list[np.ndarray]]] = {}
        self.held: dict[str, dict[ChunkKey, np.ndarray]] = {}  # the latest chunks of dask arrays
        self.kept: dict[Hashable, int] = {}  # where each chunk starts in the scratch file
        self.scratch: IO[bytes] | None = None
        self._seen: set[Hashable] = set()
        self._in_bands = False

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_: object) -> None:
        if self.scratch is not None:
            self.scratch.close()

    @contextmanager
    def banded(self, several: bool) -> Iterator[None]:
        """Say that the same chunks will be asked for in `several` bands, and then no more."""
        if self._in_bands or not several:
            yield
            return
        earlier = dict(self.kept)
        self._in_bands = True
        end = 0 if self.scratch is None else self.scratch.tell()
        yield
        self.kept = earlier
        self._in_bands = False
        if self.scratch is not None:
            self.scratch.seek(end)

    def offer(self, keys: Sequence[Hashable], chunks: np.ndarray) -> None:
        """Keep chunks of which only a part was wanted, if more of them is likely to be."""
        if not (self._in_bands or self._seen.issuperset(keys)):
            self._seen.update(keys)
            return
        try:
            self.scratch = self.scratch or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            start = self.scratch.tell()
            if self.scratch.write(chunks.data) != chunks.nbytes:
                raise OSError(errno.ENOSPC, "No space left on device")
        except OSError as error:
            raise ScratchError(
                f"Inflated chunks could not be kept in {tempfile.gettempdir()!r} "
                f"({error.strerror}). Set TMPDIR to a disk with more free space."
            ) from error
        self.kept.update((key, start + i * chunks[0].nbytes) for i, key in enumerate(keys))


class ScratchError(OSError):
    """The scratch file could not be written, which is no fault of the file being read."""
