"""Getting a table out of its file: plain or compressed text, a workbook, or Parquet."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from xbride.files.formats import (
    UnreadableFileError,
    chosen_group,
    is_binary,
    is_parquet,
    is_wide_text,
    require_extra,
)
from xbride.files.formats.tables.columns import name_and_units
from xbride.files.formats.tables.text import SAMPLE_LINES, Cells, Dialect, parsed

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_OF_PERCENT = re.compile(r"(?i)%|per ?cent")
_FOREIGN_TEXT = {
    "a CPT file, of IRI's Climate Predictability Tool": (
        rb"(?m)^\s*(xmlns:cpt=|cpt:\w+=)",
        "Open it apart from other tables, unpacked, and with its first line of xmlns:cpt=.",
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
    columns = frame.loc[:, ~frame.columns.duplicated()].items()
    return Cells(pd.concat([_unnested(each) for _, each in columns], axis=1), decimal_comma=False)


def _unnested(column: pd.Series) -> pd.Series | pd.DataFrame:
    """Lists of numbers are members, and get a column each. Anything else that nests is text."""
    if column.dtype != object:
        return column
    filled = column.dropna()
    if filled.empty or not isinstance(filled.iloc[0], np.ndarray | list | dict):
        return column
    if not all(np.asarray(cell).dtype.kind in "fiu" for cell in filled):
        return column.astype(str)
    rows = [dict(enumerate(cell)) for cell in filled]
    members = pd.DataFrame(rows, filled.index).reindex(column.index)
    if members.shape[1] == 1:
        return members[0].rename(column.name)
    name, units = name_and_units(str(column.name))
    return members.rename(columns=lambda i: f"{name}_mbr{i}" + (f" ({units})" if units else ""))


def _as_text(path: str, sheet: str | None) -> bytes:
    content = text_of(path, sheet)
    for name, (mark, advice) in _FOREIGN_TEXT.items():
        if re.search(mark, content[:4096]):
            raise UnreadableFileError(f"{path!r} is {name}, and no table. {advice}")
    return content


def text_of(path: str, sheet: str | None = None) -> bytes:
    """Return a file as UTF-8, with one kind of line end."""
    content = Path(path).read_bytes()
    if _is_workbook(content):
        content = _sheet_as_text(path, sheet)
    content = _in_utf8(_unpacked(content, path), path)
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
    sheet = chosen_group(path, wanted, list(filled), "sheets")
    cells = _with_percentages(filled[sheet], path, sheet[1:])
    return cells.to_csv(sep="\t", header=False, index=False).encode()


def _with_percentages(cells: pd.DataFrame, path: str, sheet: str) -> pd.DataFrame:
    """A cell that shows 90% holds 0.9. Under a header in percent, that would pass for 0.9%."""
    marked = [
        at
        for at, column in cells.head(SAMPLE_LINES).items()
        if any(isinstance(cell, str) and _OF_PERCENT.search(cell) for cell in column)
    ]
    if not marked:
        return cells
    if not zipfile.is_zipfile(path) or "xl/workbook.xml" not in zipfile.ZipFile(path).namelist():
        for at in marked:
            if 0 < pd.to_numeric(cells[at], errors="coerce").abs().max() <= 1.5:
                raise UnreadableFileError(
                    f"Column {at + 1} of {path!r} is in percent, but holds fractions, as cells "
                    "formatted as percentages do. Save it as .xlsx or CSV, which tell."
                )
        return cells
    require_extra("tables", path, "openpyxl")
    import openpyxl

    with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):  # of its styles
        formatted = openpyxl.load_workbook(file, read_only=True, data_only=True)[sheet]
        formatted.reset_dimensions()
        for cell in (row[at] for row in formatted.rows for at in marked if at < len(row)):
            # A sign in quotes or after a backslash is only text.
            shown = re.sub(r'".*?"|\\.', "", cell.number_format or "")
            if "%" in shown and isinstance(cell.value, int | float):
                cells.iloc[cell.row - 1, cell.column - 1] = round(100 * cell.value, 10)
    return cells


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
