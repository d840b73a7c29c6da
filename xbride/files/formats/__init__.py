"""Telling what each file of an archive is, with a module for each format.

Start at `netcdf.py`.
"""

import importlib.util
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xbride._engine.memory import is_lack_of_memory
from xbride._engine.workspace import ScratchError
from xbride.files.paths import is_url

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BINARY_NAMES = (".nc", ".nc4", ".grib", ".grb", ".grib2", ".grb2")
# How gzip, bzip2, xz, Zstandard, zip and newer workbooks, older workbooks and Parquet begin.
_CONTAINERS = (
    b"\x1f\x8b",
    b"BZh",
    b"\xfd7zXZ",
    b"\x28\xb5\x2f\xfd",
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"PAR1",
)
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")


class UnreadableFileError(OSError, ValueError):
    """A file that is damaged, or is not what it should be."""


def is_zarr_store(path: str | Path) -> bool:
    return any(os.path.exists(os.path.join(path, mark)) for mark in _ZARR_MARKS)


def format_of(path: str) -> str:
    """One of "classic", "netcdf4", "zarr", "grib" and "table", by a file's content."""
    if is_url(path):
        if re.search(r"\.(nc4?|gri?b2?|csv|txt|xlsx?|parquet|gz)$", path, re.IGNORECASE):
            raise UnreadableFileError(f"Only Zarr stores are read by URL. Download {path!r} first.")
        require_extra("zarr", path)
        return "zarr"
    if os.path.isdir(path):
        if is_zarr_store(path):
            require_extra("zarr", path)
            return "zarr"
        if is_parquet(path):
            return "table"
        raise UnreadableFileError(
            f"{path!r} is a directory but no Zarr store. For its files, pass '{path}/*.nc'."
        )
    with open(path, "rb", buffering=0) as file:
        head = file.read(4096)
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return "classic"
    if _HDF5 in head:  # the library notices truncation itself
        return "netcdf4"
    if b"GRIB" in head[:256] and is_binary(head):
        require_extra("grib", path)
        return "grib"
    named_otherwise = path.lower().endswith(_BINARY_NAMES)
    if head.startswith(_CONTAINERS):
        if named_otherwise:
            raise UnreadableFileError(f"{path!r} is compressed or a workbook. Unpack it first.")
        return "table"
    if head and not (is_binary(head) or head.lstrip().startswith(b"<") or named_otherwise):
        return "table"
    cause = "is not NetCDF, GRIB, Zarr or a table" if head else "is empty"
    raise UnreadableFileError(f"{path!r} {cause}. Fetch it again, or leave it out.")


def is_parquet(path: str) -> bool:
    """A file, or a folder of parts."""
    if os.path.isdir(path):
        return path.lower().endswith(".parquet")
    with open(path, "rb", buffering=0) as file:
        return file.read(4) == b"PAR1"


def is_binary(head: bytes) -> bool:
    return any(byte < 9 for byte in head) and not is_wide_text(head)


def is_wide_text(head: bytes) -> bool:
    """Whether a file begins as UTF-16 or UTF-32 does, with a mark or without."""
    halves = sorted([head[0:40:2], head[1:40:2]], key=any)
    marked = head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"))
    return marked or (not any(halves[0]) and all(halves[1]) and len(head) > 1)


def require_extra(extra: str, path: str, package: str | None = None) -> None:
    """Raise if the optional package for a format is not installed."""
    package = package or {"zarr": "zarr", "grib": "cfgrib", "report": "plotly"}[extra]
    if importlib.util.find_spec(package) is None:
        raise ImportError(f"{path!r} needs the package {package}. Install xbride[{extra}].")


def chosen_group(path: str, wanted: str | None, filled: list[str], word: str = "groups") -> str:
    """The group that was asked for; else the root, or the only one with data."""
    if wanted is None and ("/" in filled or len(filled) < 2):
        return "/" if "/" in filled or not filled else filled[0]
    if wanted is not None and (name := "/" + wanted.strip("/")) in filled:
        return name
    raise UnreadableFileError(
        f"{path!r} has its data in the {word} {', '.join(map(repr, filled))}. Choose one with "
        "group=, or on the command line name the variable as GROUP/NAME."
    )


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Let any failure to read name the file, whichever library it comes from."""
    try:
        yield
    except (UnreadableFileError, MemoryError, ImportError, ScratchError):
        raise
    except Exception as error:
        if is_lack_of_memory(error):
            raise MemoryError(f"while reading {path!r}") from error
        cause = str(getattr(error, "strerror", None) or error).strip().split("\n")[0]
        message = f"{path!r} cannot be read ({cause or type(error).__name__})."
        if is_url(path):
            message += " Check the address, the connection and your right to read it."
        elif not isinstance(error, PermissionError | FileNotFoundError):
            message += " If it is truncated or corrupt, fetch it again, or leave it out."
        raise UnreadableFileError(message) from error
