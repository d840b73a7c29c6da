"""The text files of IRI's Climate Predictability Tool, in the format of its version 10 and later.

A line of tags, such as `cpt:field=prcp, cpt:T=1982-06/08, cpt:nrow=3`, stands above each block of
numbers. A tag holds until a later line changes it.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.files.formats import UnreadableFileError, naming
from xbride.files.formats.tables.containers import text_of
from xbride.files.stored import File, fingerprint
from xbride.meaning.conventions.periods import END, MARK, START

_TAG = re.compile(r"(?:cpt|cf):(\w+)=(.*?)\s*(?=,?\s*(?:cpt|cf):\w+=|,?\s*$)")
_DIMS = {"X": "lon", "Y": "lat", "C": "category", "M": "member", "Z": "level", "Mode": "mode"}
_OF_BLOCKS = ("S", "T", "C", "M", "Z", "Mode")
_PLACES = {"cpt:X": "lon", "cpt:Y": "lat"}


@dataclass(frozen=True)
class _Block:
    """`values` are indexed by the `tags` that label them; `places` by the stations."""

    tags: dict[str, str]
    values: pd.Series
    places: pd.DataFrame


def is_cpt(path: str) -> bool:
    if os.path.isdir(path):
        return False
    with naming(path), open(path, "rb") as file:
        return re.search(rb"(?m)^\W*xmlns:cpt=", file.read(4096)) is not None


def open_cpt(paths: Sequence[str]) -> File:
    """A variable for each field, by its target periods, or by start and lead if they repeat."""
    seen = {path: fingerprint(path) for path in paths}
    by_field: dict[str, list[_Block]] = {}
    for path in paths:
        with naming(path):
            for block in _blocks(text_of(path).decode(), path):
                by_field.setdefault(block.tags.get("field", "value"), []).append(block)
    with naming(paths[0]):
        fields = [_field(name, blocks, paths[0]) for name, blocks in by_field.items()]
        dataset = xr.merge(fields, join="outer", compat="no_conflicts", combine_attrs="override")
    return replace(File.of(paths[0], dataset.drop_attrs(deep=False)), fingerprints=seen)


def _blocks(text: str, path: str) -> Iterator[_Block]:
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
    heads = [i for i, (_, line) in enumerate(lines) if _TAG.match(line.strip())]
    tags: dict[str, str] = {}
    has_blocks = False
    for head, end in zip(heads, [*heads[1:], len(lines)], strict=False):
        number, line = lines[head]
        tags = tags | dict(_TAG.findall(line.strip()))
        if "nrow" in tags:
            has_blocks = True
            rows = [line for _, line in lines[head + 1 : end]]
            yield _block(tags, rows, f"The block on line {number} of {path!r}")
    if not has_blocks:
        raise UnreadableFileError(f"{path!r} is a CPT file with no cpt:nrow. Export it again.")


def _block(tags: dict[str, str], lines: Sequence[str], which: str) -> _Block:
    cells = [_cells(line) for line in lines]
    about = {row[0]: row[1:] for row in cells if row[0].startswith("cpt:")}
    table = [row for row in cells if not row[0].startswith("cpt:")]
    count, width = int(tags["nrow"]), int(tags["ncol"])
    if [len(row) for row in table] != [width] + [width + 1] * count:
        raise UnreadableFileError(
            f"{which} does not have the {count} rows of {width} values that its tags say. If the "
            "file is cut short, fetch it again."
        )
    header, *rows = table
    columns = pd.Index(header, name=tags["col"])
    labels = pd.Index([row[0] for row in rows], name=tags["row"])
    values = np.array([row[1:] for row in rows], float)
    values[np.isclose(values, float(tags.get("missing", "nan")), rtol=1e-6, atol=0)] = np.nan
    series = pd.Series(values.ravel(), pd.MultiIndex.from_product([labels, columns]))
    for tag in (tag for tag in _OF_BLOCKS if tag in tags and tag not in series.index.names):
        series = pd.concat({tags[tag]: series}, names=[tag])
    places = {name: np.array(about[tag], float) for tag, name in _PLACES.items() if tag in about}
    return _Block(tags, series, pd.DataFrame(places, columns))


def _cells(line: str) -> list[str]:
    """Only tabs allow a name to have spaces."""
    cells = line.split("\t") if "\t" in line.strip() else line.split()
    return [cell.strip() for cell in cells if cell.strip()]


def _field(name: str, blocks: Sequence[_Block], path: str) -> xr.DataArray:
    units = {block.tags.get("units") for block in blocks}
    rows = pd.concat([block.values.rename("_value").reset_index() for block in blocks])
    labels = [label for label in rows if label != "_value"]
    if len(units) > 1 or rows[labels].isna().any(axis=None) or rows.duplicated(labels).any():
        raise UnreadableFileError(
            f"The blocks of {name!r} in {path!r} repeat their labels, or differ in their tags or "
            "units. Open each system's files on their own, and give each field its own name."
        )
    rows = rows.assign(**{tag: pd.to_numeric(rows[tag]) for tag in _DIMS if tag in rows})
    rows, coords = _with_dates(rows.rename(columns=_DIMS))
    dims = [dim for dim in rows if dim != "_value"]
    first = [dim for dim in ("init", "lead", "time") if dim in dims]
    order = first + [dim for dim in dims if dim not in first]
    field = xr.DataArray.from_series(rows.set_index(order)["_value"]).rename(name)
    field = field.assign_coords({d: field[d].astype(str) for d in dims if field[d].dtype == object})
    if "station" in dims:
        places = pd.concat([block.places for block in blocks])
        places = places[~places.index.duplicated()].reindex(field["station"].values)
        coords |= {key: ("station", column.to_numpy()) for key, column in places.items()}
    return field.assign_coords(coords).assign_attrs(_attrs(blocks[0].tags))


def _attrs(tags: dict[str, str]) -> dict[str, str]:
    attrs = {key: tags[key] for key in ("units", "standard_name") if tags.get(key)}
    return attrs | {"units": "%"} if "%" in attrs.get("units", "") else attrs


def _with_dates(rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[Any, Any]]:
    """Put dates in place of the tags T and S, and give the coordinates of the periods."""
    if "T" not in rows:
        return rows.drop(columns="S", errors="ignore"), {}
    periods = pd.DataFrame({text: _period(text) for text in rows["T"].unique()}, [START, END]).T
    if periods[START].duplicated().any():
        raise ValueError("periods of different lengths begin together")
    begins = rows["T"].map(periods[START]).astype("M8[ns]")
    has_leads = "S" in rows and rows.groupby("T")["S"].nunique().max() > 1
    if not has_leads:
        ends = periods.sort_values(START).astype("M8[ns]")
        coords = {key: ("time", ends[key].to_numpy(), {MARK: "time"}) for key in ends}
        return rows.drop(columns=["S", "T"], errors="ignore").assign(time=begins), coords

    starts = pd.to_datetime(rows["S"]).astype("M8[ns]")
    ends = rows["T"].map(periods[END]).astype("M8[ns]")
    is_monthly = all((dates.dt.day == 1).all() for dates in (starts, begins, ends))
    unit = "M8[M]" if is_monthly else "M8[D]"
    leads, lasts = (
        (dates.to_numpy().astype(unit) - starts.to_numpy().astype(unit)).astype(int)
        for dates in (begins, ends)
    )
    spans = np.unique([leads, lasts], axis=1)
    if np.unique(spans[0]).size < spans.shape[1]:
        raise ValueError("the periods of one lead differ in length")
    attrs = {"units": "months" if is_monthly else "days"}
    coords = {
        "lead": ("lead", spans[0], attrs),
        START: ("lead", spans[0], attrs | {MARK: "lead"}),
        END: ("lead", spans[1], attrs | {MARK: "lead"}),
    }
    return rows.drop(columns=["S", "T"]).assign(init=starts, lead=leads), coords


def _period(text: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """As in 1982-06, 1982-06/08, 1982-12/1983-02 or 1982-06-01/10. The last part is included."""
    first, _, last = (part.partition("T")[0] for part in text.partition("/"))
    of_first, of_last = first.split("-"), (last or first).split("-")
    last = "-".join(of_first[: len(of_first) - len(of_last)] + of_last)
    begin, end = np.datetime64(first), np.datetime64(last)  # in years, months or days, as written
    if end < begin and len(of_first) == 2:  # as in 1982-12/02
        end += 12
    return pd.Timestamp(begin.astype("M8[D]")), pd.Timestamp((end + 1).astype("M8[D]"))
