"""Text as people and spreadsheets save it. The first lines tell the dialect, and pandas parses."""

import csv
import functools
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.tables.values import MISSING, has_decimal_commas, is_filled
from xbride.meaning.conventions.messages import warn

SAMPLE_LINES = 200  # that are not comments
_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(rb'\n[" ]*#[^\n]*')  # with the end of the line before
_NUMBER_OR_DATE = re.compile(r"[-+]?[.,]?\d[\d\s.,:/+TZeE%-]*")

Rows = dict[int, list[str]]  # by line number


@dataclass(frozen=True)
class Cells:
    """Columns of numbers or of text under their headers, indexed by line.

    `decimal_comma` is None unless the numbers that were seen settle what a comma means.
    """

    frame: pd.DataFrame
    decimal_comma: bool | None


@dataclass(frozen=True)
class Dialect:
    """`headers` stand on `line`, and `sample` has the first rows below."""

    separator: str
    headers: list[str]
    line: int
    sample: Rows

    @classmethod
    def of(cls, text: bytes, path: str) -> "Dialect":
        plain, comments = _first_lines(text)
        # Rows can begin with # too, and all of them may.
        lines = plain if len(plain) > 1 else plain | comments
        separator = max(_SEPARATORS, key=lambda separator: _fit(_rows(lines, separator)))
        rows = _rows(plain, separator)
        width = _usual_width(_rows(lines, separator))
        widest = max((_filled(row) for row in rows.values()), default=0)
        enough = max(2, min(widest, width) - 1)  # a title has fewer cells than the header
        top = next((n for n, row in rows.items() if _filled(row) >= enough), None)
        if top is None:
            raise _no_header(path)

        headers = rows[top]
        sample = {n: row for n, row in rows.items() if n > top}
        if _is_like(headers, _numeric_columns(sample)):
            above = {n: line.lstrip('" #') for n, line in comments.items() if n < top}
            fitting = {n: row for n, row in _rows(above, separator).items() if len(row) == width}
            if fitting:  # as numpy.savetxt writes a header
                line = max(fitting)
                return cls(separator, fitting[line], line, {top: headers} | sample)
        if all(_NUMBER_OR_DATE.fullmatch(cell) for cell in headers if cell):
            raise _no_header(path)
        if len(headers) == width - 1 and all(row[-1] for row in sample.values()):
            headers = ["", *headers]  # R leaves the column of row names without a name
        return cls(separator, headers, top, sample)

    @property
    def width(self) -> int:
        """Without empty headers at the end."""
        return max(i for i, header in enumerate(self.headers) if header) + 1

    @property
    def most_cells(self) -> int:
        return max(map(len, [self.headers, *self.sample.values()]))


def parsed(text: bytes, path: str, is_label: Callable[[str], bool]) -> Cells:
    """Of the columns with no header, only the first full one stays: it may have the dates."""
    dialect = Dialect.of(text, path)
    headers = dialect.headers
    named = pd.Index([header for header in headers if header])
    if named.has_duplicates:
        twice = named[named.duplicated()][0]
        raise UnreadableFileError(f"{path!r} has two columns named {twice!r}. Rename one.")

    body = _body(text, dialect, path)
    decimal_comma = has_decimal_commas(itertools.chain(*dialect.sample.values()))
    decimal = "," if decimal_comma and dialect.separator != "," else "."
    labels = [i for i, header in enumerate(headers) if is_label(header)]
    try:
        frame = _by_pandas(body, dialect.separator, decimal, labels, dialect.most_cells)
    except pd.errors.ParserError:  # a later row is longer, perhaps only by empty cells
        width = max(map(len, _reader(_lines_of(body), dialect.separator)))
        frame = _by_pandas(body, dialect.separator, decimal, labels, width)
    frame.index += dialect.line + 1
    frame = _whole_rows(frame, body, dialect, path)
    unnamed = [i for i, header in enumerate(headers) if not header and is_filled(frame[i]).all()]
    kept = [i for i, header in enumerate(headers) if header or i in unnamed[:1]]
    return Cells(frame[kept].set_axis([headers[i] for i in kept], axis=1), decimal_comma)


def _by_pandas(
    body: bytes, separator: str, decimal: str, labels: list[int], width: int
) -> pd.DataFrame:
    """A row for each line, empty or not."""
    missing = [spelling for word in MISSING for spelling in (word, word.upper(), word.title())]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such a column counts as text
        return pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            decimal=decimal,
            names=range(width),
            index_col=False,
            dtype=dict.fromkeys(labels, "category"),
            na_values={i: [*missing, "NaN"] for i in range(width) if i not in labels},
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=decimal == ".",  # else 1.125 as a number and as text could share a column
        )


def _first_lines(text: bytes) -> tuple[dict[int, str], dict[int, str]]:
    """The plain lines, and those that begin with #, by number."""
    plain: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in enumerate(_lines_of(text), 1):
        if line.lstrip('" ').startswith("#"):
            comments[number] = line
        elif line.strip() and not line.lower().lstrip('"').startswith("sep="):
            plain[number] = line
        if len(plain) == SAMPLE_LINES:
            break
    return plain, comments


def _body(text: bytes, dialect: Dialect, path: str) -> bytes:
    """The lines below the header, with comments and repeats of the header made empty."""
    text = text if text.endswith(b"\n") else text + b"\n"
    if dialect.separator == " ":
        text = text.replace(b"\t", b" ")
        text = re.sub(rb" +\n", b"\n", text) if b" \n" in text else text
    stream = io.BytesIO(text)
    *_, header = itertools.islice(stream, dialect.line)
    body = text[stream.tell() - 1 :].replace(b"\n" + header, b"\n\n")
    if b"#" in body:
        body = _without_comments(body, dialect, path)
    return body[1:]


def _without_comments(body: bytes, dialect: Dialect, path: str) -> bytes:
    """A line that begins with # may be a comment, a row that is commented out, or a row."""
    numeric = _numeric_columns(dialect.sample)
    left_out = []

    def is_row(line: str) -> bool:
        row = _cells(line, dialect.separator)
        return dialect.width <= len(row) <= len(dialect.headers) and _is_like(
            ["", *row[1:]], numeric
        )

    @functools.cache
    def is_part_of(first: str) -> bool:
        """Whether the # belongs to a row's first cell, as in "#1 Dam" and "#N/A"."""
        bare = first.removeprefix("#")
        if first.lower() in MISSING:
            return True
        if not bare or bare.startswith(" ") or (0 in numeric and _NUMBER_OR_DATE.fullmatch(bare)):
            return False
        return f"\n{bare}{dialect.separator}".encode() not in body  # else it is another row's

    def row_or_nothing(found: re.Match[bytes]) -> bytes:
        line = found[0].decode().strip("\n")
        if is_row(line) and is_part_of(_cells(line, dialect.separator)[0]):
            return found[0]
        if is_row(line.lstrip('" #')):
            left_out.append(line)
        return b"\n"

    cleared = _COMMENT.sub(row_or_nothing, body)
    if left_out:
        warn(
            f"Rows behind a # are left out: {path!r} has {len(left_out):,}, such as "
            f"{left_out[0]!r}. Delete the # to use them, or else the lines."
        )
    return cleared


def _numeric_columns(rows: Rows) -> set[int]:
    """Those with only numbers or dates."""
    cells = [(i, cell) for row in rows.values() for i, cell in enumerate(row)]
    numbers = {i for i, cell in cells if _NUMBER_OR_DATE.fullmatch(cell)}
    return numbers - {i for i, cell in cells if _is_word(cell)}


def _is_like(row: list[str], numeric: set[int]) -> bool:
    """Whether a row has numbers or dates, and no word in a column of those."""
    misplaced = any(_is_word(cell) for i, cell in enumerate(row) if i in numeric)
    return not misplaced and any(_NUMBER_OR_DATE.fullmatch(cell) for cell in row)


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not _NUMBER_OR_DATE.fullmatch(cell)


def _whole_rows(frame: pd.DataFrame, body: bytes, dialect: Dialect, path: str) -> pd.DataFrame:
    """Without the empty rows. pandas pads a short row, and so hides that a file is cut."""
    filled = np.stack([is_filled(column) for _, column in frame.items()])
    used = filled.any(axis=0)
    if not used.any():
        raise UnreadableFileError(f"{path!r} has a header but no rows. Leave it out.")
    usual = max(_usual_width(dialect.sample), len(dialect.headers))
    too_long = filled[usual:].sum(axis=0) > 0
    suspects = too_long | (used & ~filled[dialect.width - 1])
    rows = _marked_rows(body, dialect.separator, suspects) if suspects.any() else []
    for at, row in zip(np.flatnonzero(suspects), rows, strict=False):
        if len(row) < dialect.width or too_long[at]:
            raise UnreadableFileError(
                f"{path!r} has {len(row)} cells on line {frame.index[at]}, but {dialect.width} "
                "columns. If the file is cut short, fetch it again; else mend or delete that line."
            )
    return frame if used.all() else frame[used]


def _marked_rows(body: bytes, separator: str, marked: np.ndarray) -> Iterator[list[str]]:
    lines = _lines_of(body)
    if body.count(b"\n") == marked.size:
        return _reader(itertools.compress(lines, marked), separator)
    return itertools.compress(_reader(lines, separator), marked)  # a quoted cell spans lines


def _lines_of(text: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="\n")


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _cells(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line.rstrip("\n")
    return [cell.strip() for cell in next(_reader([line], separator))]


def _rows(lines: dict[int, str], separator: str) -> Rows:
    """Of the lines that hold anything."""
    rows = {number: _cells(line, separator) for number, line in lines.items()}
    return {number: row for number, row in rows.items() if any(row)}


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _usual_width(rows: Rows) -> int:
    widths = Counter(len(row) for row in rows.values())
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _fit(rows: Rows) -> tuple[bool, float]:
    """How well a separator suits: it gives the header and most rows one width of two or more."""
    widths = Counter(len(row) for row in rows.values() if len(row) > 1)
    if not widths:
        return False, 0
    width, count = widths.most_common(1)[0]
    first = next(row for row in rows.values() if len(row) >= max(2, width - 1))
    named = sum(bool(re.match(r"[^\W\d]", cell)) for cell in first) > _filled(first) / 2
    return named and count > len(rows) / 2, round(count / len(rows), 1)


def _no_header(path: str) -> UnreadableFileError:
    return UnreadableFileError(f"{path!r} has no header row. Put the columns' names on top.")
