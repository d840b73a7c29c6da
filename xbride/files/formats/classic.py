"""Where the variables of a classic NetCDF file lie (CDF-1, 2 and 5).

The NetCDF library does not tell, and reads the lost end of a truncated file as zeros.
"""

import math
import os
from typing import IO

import numpy as np

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.direct import Layout

_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))


def classic_layouts(path: str) -> dict[str, Layout]:
    """Each variable's layout, once it is sure that the file holds all their bytes."""
    size = os.path.getsize(path)
    try:
        with open(path, "rb") as file:
            layouts = _Header(file).layouts()
        ends = (
            layout.starts.max() + math.prod(layout.chunk) * layout.dtype.itemsize
            for layout in layouts.values()
            if layout.starts.size
        )
        if max(ends, default=0) <= size:
            return layouts
    except EOFError:
        pass
    except (LookupError, ValueError, OverflowError):  # a header that netCDF4 has to judge
        return {}
    raise UnreadableFileError(
        f"{path!r} is truncated: it is shorter than its header says. Fetch it again."
    )


class _Header:
    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        version = self._bytes(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def layouts(self) -> dict[str, Layout]:
        records = self._number()
        lengths = [(self._name(), self._number())[1] for _ in self._list()]
        self._skip_attributes()
        variables = {}
        for _ in self._list():
            name = self._name()
            shape = [lengths[self._number()] for _ in range(self._number())]
            self._skip_attributes()
            dtype = np.dtype(">" + _TYPES[self._number(4)])
            _ = self._number()
            variables[name] = dtype, shape, self._number(self.offset_bytes)

        # The record dimension has length 0 here. Its variables take turns, padded if several.
        sizes = [t.itemsize * math.prod(s[1:]) for t, s, _ in variables.values() if s[:1] == [0]]
        step = sum(-(-size // 4) * 4 for size in sizes) if len(sizes) > 1 else sum(sizes)
        records = 0 if records == 256**self.count_bytes - 1 else records  # written as a stream
        layouts = {}
        for name, (dtype, shape, start) in variables.items():
            starts = start + step * np.arange(records if shape[:1] == [0] else 1)
            chunk = tuple(length or 1 for length in shape)
            layouts[name] = Layout(dtype, chunk, starts.reshape(starts.size, *[1] * len(shape[1:])))
        return layouts

    def _bytes(self, count: int) -> bytes:
        content = self.file.read(-(-count // 4) * 4)
        if len(content) < count:
            raise EOFError
        return content[:count]

    def _number(self, size: int | None = None) -> int:
        return int.from_bytes(self._bytes(size or self.count_bytes), "big")

    def _name(self) -> str:
        return self._bytes(self._number()).decode(errors="replace")

    def _list(self) -> range:
        self._number(4)  # the tag
        return range(self._number())

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._name()
            self._bytes(np.dtype(_TYPES[self._number(4)]).itemsize * self._number())
