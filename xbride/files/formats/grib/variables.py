"""Sorting GRIB messages into variables, alike in all files, however they are shared among them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.grib.scans import LIMIT, LOCK, Kind, Messages, Scan, stream
from xbride.meaning.issued import LIMITS

Variables = dict[str, Messages]  # of one file


def variables_of(scans: Sequence[Scan]) -> list[Variables]:
    """Each file's messages by variable, with one message for each combination of labels."""
    names = _names(scans)
    files = [{names[kind]: messages for kind, messages in scan.kinds.items()} for scan in scans]
    files = _with_limit_axes(_by_range(_with_numbered_controls(files)))
    return [
        {name: _without_repeats(scan.path, messages) for name, messages in variables.items()}
        for scan, variables in zip(scans, files, strict=True)
    ]


def _names(scans: Sequence[Scan]) -> dict[Kind, str]:
    """A parameter's first kind has its plain name. Each other adds what it differs in.

    Only what differs within some file counts: a new year's files may encode one grid another way.
    """
    telling: dict[int, set[int]] = {}  # places in a kind, by parameter
    for scan in scans:
        firsts: dict[int, Kind] = {}
        for kind in scan.kinds:
            first = firsts.setdefault(kind[0], kind)
            differing = {i for i, value in enumerate(kind) if value != first[i]}
            telling.setdefault(kind[0], set()).update(differing)

    firsts = {}
    names = {}
    taken: dict[Kind, str] = {}
    for scan in scans:
        for kind, messages in scan.kinds.items():
            first = firsts.setdefault(kind[0], kind)
            places = sorted(telling[kind[0]])
            identity = (kind[0], *(kind[i] for i in places))
            if identity not in taken:
                differences = (str(kind[i])[:20] for i in places if kind[i] != first[i])
                name = "_".join([messages.name, *differences])
                taken[identity] = f"{name}_{len(taken)}" if name in taken.values() else name
            names[kind] = taken[identity]
    return names


def _with_numbered_controls(files: list[Variables]) -> list[Variables]:
    """Among members, a message with no number is the control, as ECMWF writes it."""
    ensembles = {name for file in files for name in file if "number" in file[name].table}

    def numbered(messages: Messages) -> Messages:
        order = ["number", *(name for name in messages.table if name != "number")]
        table = messages.table.reindex(columns=order)
        return messages.with_table(table.assign(number=table["number"].fillna(0).astype(int)))

    return [
        file | {name: numbered(file[name]) for name in file if name in ensembles} for file in files
    ]


def _by_range(files: list[Variables]) -> list[Variables]:
    """Totals since the start and over shorter periods, as two variables if they end together."""
    doubled = {name for file in files for name in file if _ends_together(file[name])}
    split: list[Variables] = []
    for file in files:
        split.append({})
        for name, messages in file.items():
            if name not in doubled:
                split[-1][name] = messages
                continue
            table = messages.table
            lengths = table.groupby(messages.labels)["length"]
            longest = table["length"] == lengths.transform("max")
            only_one = lengths.transform("nunique") == 1
            split[-1][name] = messages.with_table(table[longest])
            split[-1][f"{name}_interval"] = messages.with_table(table[~longest | only_one])
    return split


def _ends_together(messages: Messages) -> bool:
    if not messages.table["length"].any():
        return False
    ranges = messages.table.drop_duplicates([*messages.labels, "length"])
    return bool(ranges.duplicated(messages.labels).any())


def _with_limit_axes(files: list[Variables]) -> list[Variables]:
    """Limits in different units cannot share an axis. The first units get the plain name."""
    axes: dict[str, str] = {}

    def on_its_axis(messages: Messages) -> Messages:
        if LIMIT not in messages.label_attrs:
            return messages
        attrs = messages.label_attrs[LIMIT]
        axis = axes.setdefault(attrs["units"], f"{LIMIT}_{messages.name}" if axes else LIMIT)
        return replace(
            messages,
            attrs=messages.attrs | {LIMITS: axis},
            label_attrs=messages.label_attrs | {axis: attrs},
            table=messages.table.rename(columns={LIMIT: axis}),
        )

    return [{name: on_its_axis(messages) for name, messages in file.items()} for file in files]


def _without_repeats(path: str, messages: Messages) -> Messages:
    table = messages.table
    for label in messages.labels:
        if table[label].hasnans:
            raise UnreadableFileError(
                f"{path!r} has {messages.name!r} messages with a {label} and without. Split the "
                "file, as with grib_copy."
            )
    repeated = table.duplicated(messages.labels, keep=False)
    if not repeated.any():
        return messages
    for _, alike in table[repeated].groupby(messages.labels):
        first, *others = alike["place"]
        for other in others:
            _require_equal(path, first, other, alike["length"].nunique() == 1)
    return messages.with_table(table.drop_duplicates(messages.labels))


def _require_equal(path: str, first: int, other: int, same_range: bool) -> None:
    with LOCK:
        a = stream(path)[first]
        b = stream(path)[other]
        if same_range and np.array_equal(a["values"], b["values"]):
            return
        differing = [key for key in a if np.isscalar(a.get(key)) and a.get(key) != b.get(key)]
        raise UnreadableFileError(
            f"{path!r} has two different {a['shortName']!r} messages for one time, member and "
            f"level, at bytes {first} and {other}. They differ in {', '.join(differing[:6])}. "
            "Split the file by that key, as with grib_copy."
        )
