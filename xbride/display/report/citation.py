"""Where a report comes from, in a form that names none of the user's folders."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xbride._engine.selections import Selection
from xbride.meaning.conventions.messages import counted
from xbride.meaning.conventions.metadata import VERSION
from xbride.meaning.conventions.roles import MEMBER, find_dim
from xbride.meaning.conventions.titles import plain_units, title
from xbride.meaning.conventions.units import is_normal, units_of
from xbride.meaning.forecasts.finding import values_dim
from xbride.verification.subject import Subject

MOST_FILES = 3  # that are named one by one

Rows = list[tuple[str, str]]


@dataclass(frozen=True)
class Citation:
    """`sources` say what each role was read from: "Forecast", "Observed" and so on."""

    command: str
    name: str | None = None
    sources: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_call(cls, subject: Subject, command: str, name: str | None) -> "Citation":
        """Cite a call from Python, where only the files that are still open are known."""
        datasets = [data for data in vars(subject).values() if isinstance(data, xr.Dataset)]
        sources = {
            "Reference": subject.reference_name if subject.has_reference else "",
            "Files": files_in_words(_files_behind(datasets)),
        }
        return cls(command, name, sources)

    def rows(self, subject: Subject, area: xr.Dataset) -> Rows:
        said = {
            "System": self.name,
            "Kind": _kind(subject),
            **self.sources,
            "Event": None if subject.of_values else title(area),
            "Units": _units(subject),
            "Period": area.attrs.get("period"),
            "Pairing": area.attrs.get("pairing"),
            "Version": f"xbride {VERSION}",
        }
        return [(key, str(text)) for key, text in said.items() if text]


def as_call(subject: Subject, method: str, options: Mapping[str, Any], *first: str) -> str:
    """Write out the last call of the accessor, with names in place of the data."""
    arguments = [repr(argument) for argument in first]
    for name, value in options.items():
        is_data = isinstance(value, xr.Dataset) or name in ("reference", "climate")
        arguments.append(f"{name}={name if is_data else _as_argument(value)}")
    has_steps = not options.keys().isdisjoint(("threshold", "quantile"))
    owner = "paired" if subject.of_values or has_steps else "events"
    return f"{owner}.bride.{method}({', '.join(arguments)})"


def file_name(path: str) -> str:
    """Of a URL, also without its query, which may hold a key."""
    bare = path.partition("?")[0] if "://" in path else path
    return os.path.basename(bare.rstrip("/"))


def files_in_words(paths: Iterable[str]) -> str:
    """Files that differ only in their digits are given as a range."""
    families: dict[str, list[str]] = {}
    for name in sorted(map(file_name, set(paths))):
        families.setdefault(re.sub(r"\d+", "0", name), []).append(name)
    parts = [_range(names) for names in families.values()]
    if len(parts) > MOST_FILES:
        return _range([name for names in families.values() for name in names])
    return ", ".join(parts)


def _as_argument(value: object) -> str:
    """An array goes by its name."""
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{key!r}: {_as_argument(item)}" for key, item in value.items()) + "}"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_argument, value))}]"
    return str(value.name or "...") if isinstance(value, xr.DataArray) else repr(value)


def _files_behind(datasets: Sequence[xr.Dataset]) -> list[str]:
    """Those that `open_archive` opened, while the data are still lazy; or that xarray names."""
    from xbride._engine.lazy import view_of  # dask.array is slow to import
    from xbride.files.mosaic import Mosaic

    paths: list[str] = []
    for array in (array for dataset in datasets for array in dataset.values()):
        paths += filter(None, [array.encoding.get("source")])
        if array.chunks is None:
            continue
        for source, _ in view_of(array.variable).sources(Selection()):
            if isinstance(source, Mosaic):
                paths += [file.stored.path for file in source.files]
    return paths


def _range(names: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    ends = " to ".join(dict.fromkeys([names[0], names[-1]]))
    return f"{ends} ({counted(len(names), 'file')})"


def _kind(subject: Subject) -> str:
    if subject.members == 1:
        return "a single value"
    if subject.members is not None:
        return f"an ensemble of {subject.members} members"
    if subject.values is None or not subject.has_errors:
        return "probabilities"
    forecast = subject.values["forecast"]
    if (member := find_dim(forecast, MEMBER)) is not None:
        return counted(forecast.sizes[member], "calibrated member")
    if is_normal(forecast):
        return "a mean and a spread"
    return counted(forecast.sizes[values_dim(forecast)], "quantile")


def _units(subject: Subject) -> str | None:
    """Events know them only through their thresholds."""
    if subject.values is not None and subject.has_errors:
        return plain_units(units_of(subject.values["forecast"]) or "not stated")
    units = units_of(subject.cases["threshold"]) if "threshold" in subject.cases.coords else None
    return units and plain_units(units)
