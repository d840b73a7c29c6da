"""The rows of one or more files as a Dataset by date, lead, station and member."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from xbride.files.formats import naming
from xbride.files.formats.tables.arranging import arranged
from xbride.files.formats.tables.columns import Columns, name_and_units, plain
from xbride.files.formats.tables.containers import read_cells, read_headers
from xbride.files.formats.tables.keys import (
    USUAL_NAMES,
    Named,
    find_keys,
    is_label,
    require_named,
)
from xbride.files.formats.tables.repeats import told_apart
from xbride.files.formats.tables.text import Cells
from xbride.files.paths import NameLabels
from xbride.files.stored import File, fingerprint


def open_tables(
    paths: Mapping[str, NameLabels],
    sheet: str | None,
    named: Named,
    date_format: str | None,
    repeats: str | None,
    warn_of_flags: bool,
) -> File:
    seen = {path: fingerprint(path) for path in paths}
    cells = _all_cells(paths, sheet, named)
    columns = Columns(cells)
    require_named(columns, named)
    keys = told_apart(columns, find_keys(columns, named, date_format), date_format, repeats)
    dataset = arranged(columns, keys, named, warn_of_flags)
    return replace(File.of(next(iter(paths)), dataset), fingerprints=seen)


def present_in(path: str, sheet: str | None, named: Named) -> dict[str, str | Sequence[str]]:
    """The part of `named` whose columns a table has."""
    with naming(path):
        headers = read_headers(path, sheet)
    known = _spellings(headers)
    listed = {role: [names] if isinstance(names, str) else names for role, names in named.items()}
    return {role: named[role] for role in named if known.issuperset(map(plain, listed[role]))}


def _spellings(headers: Iterable[str]) -> set[str]:
    return {plain(name) for header in headers for name in (header, name_and_units(header)[0])}


def _all_cells(paths: Mapping[str, NameLabels], sheet: str | None, named: Named) -> Cells:
    """Indexed by file and line, with a column for what the files' names tell."""
    first = next(iter(paths))
    parts = []
    for path, labels in paths.items():
        with naming(path):
            parts.append(read_cells(path, sheet, partial(is_label, named=named)))
        frame = parts[-1].frame
        for role, label in labels.items():
            if role in named or not _spellings(frame).isdisjoint(USUAL_NAMES[role]):
                raise ValueError(
                    f"{path!r} has {role}s of its own. Put * in place of {{{role}}} in the pattern."
                )
            frame[role] = label
        if set(frame) - {""} != set(parts[0].frame) - {""}:
            raise ValueError(
                f"{first!r} and {path!r} have different columns. Open them separately."
            )

    frame = pd.concat([part.frame for part in parts])
    files = np.repeat(np.arange(len(parts)), [len(part.frame) for part in parts])
    levels = [list(paths), pd.RangeIndex(frame.index.max() + 1)]
    frame.index = pd.MultiIndex(levels, [files, frame.index], verify_integrity=False)
    shown = [part.decimal_comma for part in parts if part.decimal_comma is not None]
    return Cells(frame, max(shown, default=None))
