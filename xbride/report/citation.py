"""Where a report comes from, in a form that names none of the user's folders."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from xbride.conventions.metadata import VERSION
from xbride.conventions.titles import plain_units, title
from xbride.conventions.units import is_normal, units_of
from xbride.conventions.wording import counted
from xbride.engine.selections import Selection
from xbride.forecasts.finding import values_dim
from xbride.report.evidence import Choices
from xbride.report.subject import Subject

MOST_FILES = 3  # that are named one by one

Rows = list[tuple[str, str]]


@dataclass(frozen=True)
class Citation:
    """`sources` say what each role was read from: "Forecast", "Observed" and so on."""

    command: str
    name: str | None = None
    sources: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_call(
        cls, subject: Subject, choices: Choices, path: Path, name: str | None
    ) -> "Citation":
        """From Python, where only the last call and the files that are still open are known."""
        given = {
            "values": None if subject.of_values else subject.values,
            "reference": subject.reference,
        }
        arguments = [repr(path.name)]
        arguments += [f"{option}={option}" for option, data in given.items() if data is not None]
        for option, usual in vars(Choices()).items():
            if (text := _as_argument(getattr(choices, option))) != _as_argument(usual):
                arguments.append(f"{option}={text}")
        datasets = [
            data for data in (subject.cases, *given.values()) if isinstance(data, xr.Dataset)
        ]
        sources = {
            "Reference": "" if subject.reference is None else subject.reference_name,
            "Files": files_in_words(_files_behind(datasets)),
        }
        owner = "paired" if subject.of_values else "events"
        return cls(f"{owner}.bride.report({', '.join(arguments)})", name, sources)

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
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_argument, value))}]"
    return str(value.name or "...") if isinstance(value, xr.DataArray) else repr(value)


def _files_behind(datasets: Sequence[xr.Dataset]) -> list[str]:
    """Those that `open_archive` opened, while the data are still lazy; or that xarray names."""
    from xbride.archive.mosaic import Mosaic
    from xbride.engine.lazy import view_of  # dask.array is slow to import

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
    if subject.values is None:
        return "probabilities"
    forecast = subject.values["forecast"]
    if is_normal(forecast):
        return "a mean and a spread"
    return counted(forecast.sizes[values_dim(forecast)], "quantile")


def _units(subject: Subject) -> str | None:
    """Events know them only through their thresholds."""
    if subject.values is not None:
        return plain_units(units_of(subject.values["forecast"]) or "not stated")
    units = units_of(subject.cases["threshold"]) if "threshold" in subject.cases.coords else None
    return units and plain_units(units)
