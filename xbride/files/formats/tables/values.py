"""A column's cells as numbers, labels or spans of time.

Text is interpreted once for each distinct cell. Columns are indexed by file and line.
"""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from xbride.files.formats import UnreadableFileError
from xbride.meaning.conventions.messages import warn

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "m", "?")
_NUMBER = r"(?i)[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?"
_FLAGS = (-999, -999.9, -999.99, -9999, -9999.9, -99999)
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_ISO_MONTHS = re.compile(r"P(?:(\d+)Y)?(?:(\d+)M)?")
_ISO_SPAN = re.compile(
    r"P(?:([\d.]+)W)?(?:([\d.]+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?"
)
_ISO_SECONDS = (604_800, 86_400, 3600, 60, 1)
_WRITTEN_SPAN = re.compile(r"(\d+ days?,? )?\d+:\d\d:\d\d|[\d.]+ ?(h|hours?|days?)")


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, as a categorical. An empty cell is ""."""
    codes, cells = pd.factorize(column)
    texts = [
        repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
        for cell in cells
    ]
    if (codes < 0).any():
        texts.append("")
    merged, distinct = pd.factorize(np.array(texts, object))
    categorical = pd.Categorical.from_codes(merged[codes], pd.Index(distinct, object))
    return pd.Series(categorical, column.index, name=column.name)


def distinct_text(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """The distinct cells as text, and the place of each row's among them."""
    text = as_text(column).cat
    return text.codes.to_numpy(), pd.Series(text.categories, dtype=object)


def place(column: pd.Series, rows: np.ndarray) -> str:
    """Where the first of the marked `rows` stands."""
    path, line = column.index[rows.argmax()]
    return f"line {line} of {path!r}"


def cited(column: pd.Series, rows: np.ndarray) -> str:
    """The first of the marked `rows`: what it has, and where."""
    return f"{as_text(column).iloc[rows.argmax()]!r} on {place(column, rows)}"


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "fiub"


def is_filled(column: pd.Series) -> np.ndarray:
    filled = column.notna().to_numpy()
    if is_numeric(column):
        return filled
    blanks = [cell for cell in column.unique() if isinstance(cell, str) and not cell.strip()]
    return filled & ~column.isin(blanks).to_numpy() if blanks else filled


def has_decimal_commas(cells: Iterable[str]) -> bool | None:
    """Whether commas in numbers are decimal points; None if nothing shows it."""
    trimmed = (cell.rstrip("% ") for cell in cells)
    numbers = [cell for cell in trimmed if re.fullmatch(_NUMBER, cell) and cell.count(".") < 2]
    grouped = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
    if any("," in number and not grouped.fullmatch(number) for number in numbers):
        return True
    return False if any("." in number for number in numbers) else None


def as_numbers(column: pd.Series, decimal_comma: bool | None) -> np.ndarray | None:
    """A column as floats, or None if it is text."""
    if is_numeric(column):
        single = column.dtype.kind == "f" and column.dtype.itemsize == 4
        numbers = column.to_numpy(np.float32 if single else float, na_value=np.nan)
    elif (from_text := _from_text(column, decimal_comma)) is None:
        return None
    else:
        numbers = from_text
    return np.where(np.isin(numbers, np.array(_FLAGS, numbers.dtype)), np.nan, numbers)


def _from_text(column: pd.Series, decimal_comma: bool | None) -> np.ndarray | None:
    codes, cells = distinct_text(column)
    text = cells.str.lower().str.replace("−", "-").str.replace(r"[\s'%]", "", regex=True)
    text = text.map(lambda cell: _TRUTH.get(cell, cell))
    given = ~text.isin(MISSING).to_numpy()
    doubtful = _could_be_grouped(text, decimal_comma)
    if doubtful.any() and not (decimal_comma and text.str.contains(",").any()):
        mark = "point" if decimal_comma else "comma"
        raise UnreadableFileError(
            f"{cited(column, doubtful[codes])} could have a decimal {mark} or thousands. "
            "Save the numbers with a decimal point and no grouping."
        )
    if decimal_comma:
        grouped = text.str.contains(",") | doubtful
        text = text.mask(grouped, text.str.replace(".", "", regex=False))
    text = text.str.replace(",", "." if decimal_comma else "")
    numbers = pd.to_numeric(text.where(given), errors="coerce").to_numpy(float)
    wrong = (given & np.isnan(numbers))[codes]
    if wrong.sum() > given[codes].sum() / 2:
        return None
    if wrong.any():
        raise UnreadableFileError(
            f"The column {column.name!r} has {cited(column, wrong)}, which is not a number. "
            "Correct it, or leave the cell empty if the value is missing."
        )
    return numbers[codes]


def _could_be_grouped(text: pd.Series, decimal_comma: bool | None) -> np.ndarray:
    """1,250 where nothing shows what a comma means, and 1.250 beside decimal commas."""
    if decimal_comma is None:
        return text.str.fullmatch(r"[-+]?[\d,]*\d,\d+").to_numpy(bool)
    grouped = text.str.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+").to_numpy(bool)
    has_decimal_points = (text.str.fullmatch(r"[-+]?\d*\.\d+").to_numpy(bool) & ~grouped).any()
    return grouped & (decimal_comma and not has_decimal_points)


def as_names(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The distinct names, and each row's place among them. Unicode's forms of a letter are one."""
    codes, cells = distinct_text(column)
    composed = cells.map(lambda cell: unicodedata.normalize("NFC", cell))
    cells = cells.where(~composed.duplicated(keep=False), composed)
    alike = cells.map(lambda cell: " ".join(unicodedata.normalize("NFKC", cell).casefold().split()))
    twins = alike[alike.duplicated() & ~cells.duplicated()]
    if twins.size:
        second = twins.index[0]
        first = (alike == alike[second]).idxmax()
        warn(
            f"The column {column.name!r} has {cited(column, codes == first)} and "
            f"{cited(column, codes == second)}, which are kept apart. If they are one, spell them "
            "alike."
        )
    return codes, cells.to_numpy(str)


def as_spans(cells: pd.Series) -> tuple[np.ndarray, dict[str, str]] | None:
    """Texts such as PT6H, P1M or 6h, and their attributes. None unless all are spans."""
    months = [_ISO_MONTHS.fullmatch(cell) for cell in cells]
    if all(months):
        counts = [12 * int(found[1] or 0) + int(found[2] or 0) for found in months if found]
        return np.array(counts), {"units": "months"}
    spans = []
    for cell in cells:
        if found := _ISO_SPAN.fullmatch(cell):
            parts = zip(found.groups("0"), _ISO_SECONDS, strict=True)
            spans.append(pd.Timedelta(seconds=sum(float(count) * unit for count, unit in parts)))
        elif _WRITTEN_SPAN.fullmatch(cell):
            spans.append(pd.Timedelta(cell))
        else:
            return None
    return pd.TimedeltaIndex(spans).to_numpy("m8[ns]"), {}
