"""Getting a table out of its file: plain or compressed text, a workbook, or Parquet."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from xbride.files.formats import (
    UnreadableFileError,
    chosen_group,
    is_binary,
    is_parquet,
    is_wide_text,
    require_extra,
)
from xbride.files.formats.tables.text import Cells, Dialect, parsed

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FOREIGN_TEXT = {
    "a CPT file, of IRI's Climate Predictability Tool": (
        rb"(?m)^\s*(xmlns:cpt=|cpt:\w+=)",
        "Convert it to NetCDF, as with the package cptio.",
    ),
    "a statistics file of MET, the Model Evaluation Tools": (
        rb"(?m)^\s*VERSION\s+A?MODEL\s.*\sLINE_TYPE\b",
        "Verify the files that MET was given, or save its matched pairs as a table with the "
        "columns date, station, forecast and observed.",
    ),
}


def read_cells(path: str, sheet: str | None, is_label: Callable[[str], bool]) -> Cells:
    """A file's cells. Text keeps its spelling in the columns whose header `is_label`."""
    if is_parquet(path):
        return _parquet_cells(path)
    return parsed(_as_text(path, sheet), path, is_label)


def read_headers(path: str, sheet: str | None) -> list[str]:
    if is_parquet(path):
        return list(_parquet_cells(path).frame)
    return Dialect.of(_as_text(path, sheet), path).headers


def _parquet_cells(path: str) -> Cells:
    require_extra("tables", path, "pyarrow")
    frame = pd.read_parquet(path)
    if frame.empty:
        raise UnreadableFileError(f"{path!r} has no rows. Leave it out.")
    headers = [name or "" for name in frame.index.names] + list(frame.columns)
    frame = frame.reset_index(allow_duplicates=True)
    frame.columns = pd.Index([str(header).strip() for header in headers])
    frame.index += 1
    return Cells(frame.loc[:, ~frame.columns.duplicated()], decimal_comma=False)


def _as_text(path: str, sheet: str | None) -> bytes:
    """The table as UTF-8, with one kind of line end."""
    content = Path(path).read_bytes()
    if _is_workbook(content):
        content = _sheet_as_text(path, sheet)
    content = _in_utf8(_unpacked(content, path), path)
    for name, (mark, advice) in _FOREIGN_TEXT.items():
        if re.search(mark, content[:4096]):
            raise UnreadableFileError(f"{path!r} is {name}, which xbride does not read. {advice}")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.replace(b"\x1a", b"")


def _is_workbook(content: bytes) -> bool:
    if content.startswith(b"PK\x03\x04"):
        return not _WORKBOOK_PARTS.isdisjoint(zipfile.ZipFile(io.BytesIO(content)).namelist())
    return content.startswith(b"\xd0\xcf\x11\xe0")


def _sheet_as_text(path: str, wanted: str | None) -> bytes:
    """People lay out a sheet as they do a text table, with a title, notes and empty rows."""
    require_extra("tables", path, "python_calamine")
    sheets = pd.read_excel(
        path, sheet_name=None, header=None, dtype=object, keep_default_na=False, engine="calamine"
    )
    filled = {f"/{name}": cells for name, cells in sheets.items() if not cells.empty}
    if not filled:
        raise UnreadableFileError(f"{path!r} has only empty sheets. Leave it out.")
    cells = filled[chosen_group(path, wanted, list(filled), "sheets")]
    return cells.to_csv(sep="\t", header=False, index=False).encode()


def _unpacked(content: bytes, path: str) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    elif re.match(rb"BZh\d1AY&SY", content):
        content = bz2.decompress(content)
    elif content.startswith(b"\xfd7zXZ"):
        content = lzma.decompress(content)
    elif content.startswith(b"\x28\xb5\x2f\xfd"):
        content = _from_zstandard(content, path)
    elif content.startswith(b"PK\x03\x04"):
        content = _only_file_in(zipfile.ZipFile(io.BytesIO(content)), path)
    if is_binary(content[:4096]):
        raise UnreadableFileError(f"{path!r} is compressed, and holds no text. Unpack it first.")
    return content


def _from_zstandard(content: bytes, path: str) -> bytes:
    require_extra("tables", path, "zstandard")
    import zstandard

    parts = []
    while content:  # frame by frame, as the library's own reader lets a cut one pass
        frame = zstandard.ZstdDecompressor().decompressobj()
        parts.append(frame.decompress(content))
        if not frame.eof:
            raise EOFError("it ends too early")
        content = frame.unused_data
    return b"".join(parts)


def _only_file_in(archive: zipfile.ZipFile, path: str) -> bytes:
    names = [name for name in archive.namelist() if not re.search(r"^__MACOSX/|/$", name)]
    if len(names) != 1:
        raise UnreadableFileError(f"{path!r} is an archive of {len(names)} files. Unpack it first.")
    return archive.read(names[0])


def _in_utf8(content: bytes, path: str) -> bytes:
    if content.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return content.decode("utf-32").encode()
    if is_wide_text(content[:40]):
        big = content.startswith((b"\xfe\xff", b"\0"))
        return content.decode("utf-16-be" if big else "utf-16-le").removeprefix("\ufeff").encode()
    if content.isascii():
        return content
    try:
        return content.decode("utf-8-sig").encode()
    except UnicodeDecodeError as error:  # numbers and dates read the same in every code page
        if re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", content):
            line = content.count(b"\n", 0, error.start) + 1
            raise UnreadableFileError(
                f"{path!r} is not UTF-8 on line {line}, nor in a Western code page, so its labels "
                "cannot be read. Save it as UTF-8."
            ) from None
        return content.decode("cp1252", errors="replace").encode()
