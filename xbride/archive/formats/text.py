"""Text tables as people and spreadsheets save them: cells, numbers and dates."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from xbride.archive.formats import UnreadableFileError, is_wide_text

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "m", "?")
_FLAGS = (-999, -999.9, -999.99, -9999, -9999.9, -99999)
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_NUMBER = r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?"
_DAYS = (
    *("%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y/%m/%d", "%Y.%m.%d"),
    *(f"%d{s}%m{s}{year}" for s in "./-" for year in ("%Y", "%y")),
    *(f"%m{s}%d{s}{year}" for s in "/-" for year in ("%Y", "%y")),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%d%b%Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def read_cells(path: str) -> pd.DataFrame:
    """The cells as trimmed text under their header, indexed by file and line."""
    lines = [
        "" if line.lstrip('" ').startswith("#") else line
        for line in re.split(r"\r\n|\r|\n", _text(path).replace("\x1a", ""))
    ]
    separator = max(("\t", ";", ",", "|", " "), key=lambda own: _fit(_rows(lines[:200], own)))
    rows = _rows(lines, separator)
    width = Counter(len(row) for row in rows.values()).most_common(1)[0][0] if rows else 0
    widest = max((sum(map(bool, row)) for row in list(rows.values())[:200]), default=0)
    top = next(
        (n for n, row in rows.items() if sum(map(bool, row)) >= max(2, min(widest, width) - 1)),
        None,
    )
    if top is None or all(re.fullmatch(_NUMBER, cell) for cell in rows[top] if cell):
        raise UnreadableFileError(f"{path!r} has no header row. Put the columns' names on top.")
    header = rows[top] + [""] * (width - len(rows[top]))
    if len(rows[top]) == width - 1 and all(row[-1] for n, row in rows.items() if n > top):
        header = ["", *rows[top]]  # R leaves the column of row names without a name
    body = {n: row for n, row in rows.items() if n > top and row != rows[top]}
    needed = max(i for i, name in enumerate(header) if name) + 1
    for n, row in body.items():
        if len(row) < needed or any(row[len(header) :]):
            raise UnreadableFileError(
                f"{path!r} has {len(row)} cells on line {n}, but {needed} columns. If the file is "
                "cut short, fetch it again; else mend or delete that line."
            )
    if not body:
        raise UnreadableFileError(f"{path!r} has a header but no rows. Leave it out.")
    index = [f"line {n} of {path!r}" for n in body]
    cells = pd.DataFrame(
        [row[:needed] for row in body.values()], index, header[:needed], dtype=object
    )
    cells = cells.loc[:, cells.columns != ""]
    if cells.columns.has_duplicates:
        twice = cells.columns[cells.columns.duplicated()][0]
        raise UnreadableFileError(f"{path!r} has two columns named {twice!r}. Rename one.")
    return cells


def has_decimal_commas(cells: pd.DataFrame) -> bool | None:
    """Whether commas in numbers are decimal points; None if all could as well group thousands."""
    numbers = pd.Series(pd.unique(cells.to_numpy().ravel()), dtype=object).str.rstrip("% ")
    numbers = numbers[numbers.str.fullmatch(_NUMBER, case=False) & (numbers.str.count(r"\.") < 2)]
    commas = numbers[numbers.str.contains(",")]
    if not commas.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all():
        return True
    return False if commas.empty or numbers.str.contains(".", regex=False).any() else None


def as_numbers(column: pd.Series, decimal_comma: bool | None) -> pd.Series | None:
    """A column as floats, or None if it is text."""
    text = column.str.lower().str.replace("−", "-").str.replace(r"[\s'%]", "", regex=True)
    text = text.replace(_TRUTH)
    given = ~text.isin(_MISSING)
    if decimal_comma is None and (doubtful := column[text.str.fullmatch(r".*\d,\d+")]).size:
        raise UnreadableFileError(
            f"{doubtful.iloc[0]!r} on {doubtful.index[0]} could have a decimal comma or thousands. "
            "Save the numbers with a decimal point and no grouping."
        )
    if decimal_comma:
        text = text.where(~text.str.contains(","), text.str.replace(".", "", regex=False))
    numbers = pd.to_numeric(
        text.str.replace(",", "." if decimal_comma else "").where(given), errors="coerce"
    )
    wrong = column[given & numbers.isna()]
    if wrong.size > given.sum() / 2:
        return None
    if wrong.size:
        raise UnreadableFileError(
            f"The column {column.name!r} has {wrong.iloc[0]!r} on {wrong.index[0]}, which is not a "
            "number. Correct it, or leave the cell empty if the value is missing."
        )
    return numbers.astype(float).where(~numbers.isin(_FLAGS))


def as_dates(column: pd.Series, date_format: str | None) -> np.ndarray:
    """Dates in UTC; or numbers, for years and running counts."""
    codes, distinct = pd.factorize(column.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True))
    if date_format is None and distinct.str.fullmatch(r"\d{1,5}").all():
        if distinct.str.fullmatch(r"[2-5]\d{4}").all():  # a spreadsheet's days since 1899-12-30
            return np.datetime64("1899-12-30", "ns") + distinct.astype(int).to_numpy()[
                codes
            ].astype("m8[D]")
        return distinct.astype(int).to_numpy()[codes]
    formats = [
        day + clock for day in _DAYS for clock in _CLOCKS if bool(clock) == (":" in distinct[0])
    ]
    if distinct[0].isdigit():
        formats = [
            own for own, n in zip(_DAYS, (8, 10, 12, 14), strict=False) if n == len(distinct[0])
        ]
    elif re.match(r"\d{4}-\d", distinct[0]):
        formats = ["ISO8601"]
    tried = [
        pd.to_datetime(distinct, format=own, errors="coerce", utc=True)
        for own in ([date_format] if date_format else formats or ["ISO8601"])
    ]
    best, *others = sorted(tried, key=lambda dates: dates.isna().sum())
    rivals = [dates != best for dates in others if not dates.isna().any() and (dates != best).any()]
    if best.isna().any() or rivals:
        at = int(np.argmax((best.isna() if best.isna().any() else rivals[0])[codes]))
        cause = (
            "is not a date like the others" if best.isna().any() else "could be day or month first"
        )
        raise UnreadableFileError(
            f"{column.iloc[at]!r} on {column.index[at]} {cause}. Write dates as 2001-03-31, or "
            "give date_format= (--date-format), as in '%d/%m/%Y'."
        )
    return best.tz_convert(None).as_unit("ns").to_numpy()[codes]


def zones_of(column: pd.Series) -> np.ndarray:
    """The seconds that each date's clock is ahead of UTC, as "00:00+01:00" says."""
    codes, distinct = pd.factorize(column)
    parts = distinct.str.extract(r"[T ]\d[\d:.]*\s*([-+])(\d\d):?(\d\d)?$")
    hours, minutes = (pd.to_numeric(parts[i]).fillna(0).to_numpy() for i in (1, 2))
    return (np.where(parts[0] == "-", -1, 1) * (3600.0 * hours + 60 * minutes))[codes]


def _text(path: str) -> str:
    content = Path(path).read_bytes()
    if content.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return content.decode("utf-32")
    if is_wide_text(content[:40]):
        big = content.startswith((b"\xfe\xff", b"\0"))
        return content.decode("utf-16-be" if big else "utf-16-le").removeprefix("\ufeff")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:  # numbers and dates read the same in every code page
        if re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", content):
            line = content.count(b"\n", 0, error.start) + 1
            raise UnreadableFileError(
                f"{path!r} is not UTF-8 on line {line}, nor in a Western code page, so its labels "
                "cannot be read. Save it as UTF-8."
            ) from None
        return content.decode("cp1252", errors="replace")


def _rows(lines: list[str], separator: str) -> dict[int, list[str]]:
    """The rows that hold anything, by line number."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    rows = {}
    for row in reader:
        rows[reader.line_num] = [cell.strip() for cell in row]
    return {n: row for n, row in rows.items() if any(row) and not row[0].lower().startswith("sep=")}


def _fit(rows: dict[int, list[str]]) -> tuple[bool, float]:
    """How well a separator suits: it gives the header and most rows one width of two or more."""
    widths = Counter(len(row) for row in rows.values() if len(row) > 1)
    if not widths:
        return False, 0
    width, count = widths.most_common(1)[0]
    first = next(row for row in rows.values() if len(row) >= max(2, width - 1))
    named = sum(bool(re.match(r"[^\W\d]", cell)) for cell in first) > sum(map(bool, first)) / 2
    return named and count > len(rows) / 2, round(count / len(rows), 1)
