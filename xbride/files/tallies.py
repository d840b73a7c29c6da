"""A tally in a file, which each run brings up to date, and saves as it goes."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import xarray as xr

from xbride._engine.lazy import view_of
from xbride._engine.selections import Picks
from xbride.files.opening import load_result
from xbride.files.versions import climate_version, versions_of
from xbride.files.writing import write_dataset
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import for_any_dates
from xbride.meaning.conventions.units import SECONDS, span_unit
from xbride.scores.scorecards.contents import is_of_climate, is_size
from xbride.scores.scorecards.job import Job, with_climates
from xbride.scores.scorecards.joining import joined, require_alike
from xbride.scores.scorecards.layout import of_one_variable, require_tally, whole
from xbride.scores.scorecards.subjects import Subject
from xbride.scores.scorecards.tallying import Compute, Stretch

BATCHES = 16  # of a variable's starts, within these sizes. A smaller one would leave a core idle
BATCH_BYTES = (2**27, 2**33)
WORK_TO_SAVING = 10  # the least ratio of their times

Positions = dict[Hashable, np.ndarray]


def load_tally(path: Path) -> xr.Dataset:
    tally = load_result(str(path))
    require_tally(tally, repr(str(path)))
    return whole(tally.drop_encoding())


class KeptTally:
    """Each variable has a list of `parts`, whose sum is its tally."""

    def __init__(self, path: Path, job: Job, compute: Compute, say: Callable[[str], None]) -> None:
        self.path = path
        self.job = job
        self.compute = compute
        self.say = say
        self.saved = load_tally(path) if path.exists() else None
        self.parts = {} if self.saved is None else _parts_of(self.saved)
        self._has_news = False
        self._next_saving = 0.0

    def updated(
        self, subjects: Sequence[Subject], fingerprints: Mapping[str, Mapping[str, list[int]]]
    ) -> xr.Dataset:
        """With the file's other starts and variables. A failure saves what is done."""
        if self.saved is not None:
            self.saved = _with_leads_like(subjects[0].first, self.saved)
            self.parts = _parts_of(self.saved)
        for subject in subjects:
            self._require_fitting(subject)
        try:
            for i, subject in enumerate(subjects):
                stretch = i / len(subjects), (i + 1) / len(subjects)
                quietly = partial(self.compute, stretch=(stretch[0], stretch[0]))
                self._add_sums(subject, versions_of(subject, fingerprints, quietly), stretch)
                self._fit_climates(subject, stretch[1])
        finally:
            if self._has_news:
                self._save()
        return cast(xr.Dataset, self.saved)

    def _require_fitting(self, subject: Subject) -> None:
        if self.saved is None:
            return
        both = [self.saved, self.job.blank(subject)]
        if subject.has_own_climate and subject.name in self.parts:
            (kept,) = self.parts[subject.name]
            if not kept[subject.start].isin(subject.first[subject.start]).all():
                raise ValueError(
                    f"{str(self.path)!r} has other starts of {subject.name!r}, and quantiles or "
                    "anomalies would be of another climate for these. Pass all the forecasts; or "
                    "save the thresholds with 'xbride climatology', and pass them as --threshold."
                )
            both = list(map(_for_any_climatology, both))
        try:
            require_alike(both, [repr(str(self.path)), "this run"])
        except ValueError as error:
            raise ValueError(f"{error} Or name another file with --tally.") from None

    def _add_sums(self, subject: Subject, versions: xr.DataArray, stretch: Stretch) -> None:
        parts = self.parts.setdefault(subject.name, [])
        earlier = xr.zeros_like(versions)
        if parts and "version" in parts[0]:
            of_file = parts[0]["version"].isel(variable=0).reset_coords(drop=True)
            earlier = of_file.reindex_like(versions.reset_coords(drop=True), fill_value=0)
        stale = (versions != earlier).reset_coords(drop=True)
        self.say(_account(subject, stale, changed=stale & (earlier != 0)))
        if not stale.any():
            return
        if subject.has_own_climate:
            parts.clear()
        elif parts:
            parts[0] = _erased(parts[0], stale, [name for name in parts[0] if not is_size(name)])

        batches = _batches(subject, stale)
        ends = np.linspace(*stretch, len(batches) + 1)
        for batch, begin, end in zip(batches, ends, ends[1:], strict=False):
            sums = self.job.sums(subject.isel(batch), partial(self.compute, stretch=(begin, end)))
            its_versions = versions.variable.isel(batch).set_dims(["variable", *versions.dims])
            self.parts[subject.name].append(sums.assign(version=its_versions))
            self._has_news = True
            if time.monotonic() >= self._next_saving:
                self._save()

    def _fit_climates(self, subject: Subject, progress: float) -> None:
        """To all the starts at hand, unless that has been done."""
        total = self._sum_of(subject.name)
        blank = self.job.blank(subject)
        labels = {dim: blank[dim].values for dim in blank.dims}
        labels[subject.start] = subject.first[subject.start].values
        inside = total.reindex(labels, fill_value=0)
        subject.require_cases(total)
        starts = inside.sizes[subject.start]
        local = self.job.local_climates(subject)
        is_fitted = "climate_starts" in inside and (inside["climate_starts"] >= starts).all()
        quietly = partial(self.compute, stretch=(progress, progress))
        version = climate_version(local, quietly)
        if is_fitted and inside["climate_version"].item() == version:
            return
        climates = self.job.climates(local, inside, quietly)
        no_cases = xr.zeros_like(inside[["count"]]).assign_coords(system=inside["system"])
        cells = xr.ones_like(inside["version"].isel(variable=0), bool).reset_coords(drop=True)
        self.parts[subject.name] = [
            _erased(total, cells, filter(is_of_climate, total)),
            with_climates(no_cases, climates).assign_coords(
                climate_version=("variable", [version])
            ),
        ]
        self._has_news = True

    def _sum_of(self, variable: str) -> xr.Dataset:
        parts = self.parts[variable]
        if len(parts) > 1:
            parts[:] = [joined(parts, [repr(str(self.path))] * len(parts))]
        return parts[0]

    def _save(self) -> None:
        began = time.monotonic()
        names = [name for name, parts in self.parts.items() if parts]
        self.saved = joined([self._sum_of(name) for name in names], list(map(repr, names)))
        write_dataset(self.saved, self.path)
        self._has_news = False
        self._next_saving = began + (1 + WORK_TO_SAVING) * (time.monotonic() - began)


def _parts_of(tally: xr.Dataset) -> dict[str, list[xr.Dataset]]:
    return {name: [of_one_variable(tally, name)] for name in tally["variable"].values.tolist()}


def _with_leads_like(forecast: roles.Labelled, tally: xr.Dataset) -> xr.Dataset:
    """Whether leads come back from a file as spans or as numbers depends on xarray's version."""
    dim = roles.find_dim(forecast, roles.LEAD)
    if dim not in tally.dims:
        return tally
    wanted = forecast[dim]
    kept = tally[dim]
    unit = span_unit(wanted.attrs.get("units") or kept.attrs.get("units"))
    if unit not in SECONDS or (wanted.dtype.kind == "m") == (kept.dtype.kind == "m"):
        return tally
    one = np.timedelta64(int(SECONDS[unit]), "s").astype("m8[ns]")
    leads = kept.values / one if kept.dtype.kind == "m" else kept.values * one
    if wanted.dtype.kind not in "iu" or not (leads % 1).any():
        leads = leads.astype(wanted.dtype)
    return tally.assign_coords({dim: (dim, leads, wanted.attrs)})


def _for_any_climatology(tally: xr.Dataset) -> xr.Dataset:
    """Leave out the digest of the dates that the climate was taken from."""
    texts = [for_any_dates(text) for text in tally["settings"].values]
    return tally.assign_coords(settings=("variable", texts))


def _account(subject: Subject, stale: xr.DataArray, changed: xr.DataArray) -> str:
    cells = "starts" if subject.lead is None else "starts and leads"
    text = f"Tally of {subject.name}: adding {int(stale.sum()):,} of {stale.size:,} {cells}"
    if changed.any():
        return f"{text}, of which {int(changed.sum()):,} have changed or have since been observed"
    return text


def _erased(tally: xr.Dataset, cells: xr.DataArray, names: Iterable[Hashable]) -> xr.Dataset:
    """With zeros in these tables, at the starts and leads where `cells` is true."""
    labels = {dim: tally[dim].values for dim in cells.dims}
    marked = cells.reindex(labels, fill_value=False).variable
    erased = {}
    for name in (name for name in names if name in tally):
        table = tally.variables[name]
        erased[name] = table * ~marked.any([dim for dim in marked.dims if dim not in table.dims])
    return tally.assign(erased)


def _batches(subject: Subject, stale: xr.DataArray) -> list[Positions]:
    """The starts that need the same leads go together, and are cut between chunks."""
    patterns, of_starts = np.unique(
        stale.values.reshape(len(stale), -1), axis=0, return_inverse=True
    )
    forecasts = [paired["forecast"] for paired in subject.paired.values()]
    total = sum(forecast.nbytes for forecast in forecasts)
    wanted_bytes = np.clip(total / BATCHES, *BATCH_BYTES)
    chunk_of_start = _chunks_of_starts(subject)

    batches = []
    for number, leads in enumerate(patterns):
        if not leads.any():
            continue
        starts = np.flatnonzero(of_starts.ravel() == number)
        its_chunks = np.unique(chunk_of_start[starts])
        its_bytes = total * starts.size * leads.sum() / stale.size
        count = min(its_chunks.size, max(1, math.floor(its_bytes / wanted_bytes)))
        for some in np.array_split(its_chunks, count):
            positions = starts[np.isin(chunk_of_start[starts], some)], np.flatnonzero(leads)
            batches.append(dict(zip(stale.dims, positions, strict=False)))
    return batches


def _chunks_of_starts(subject: Subject) -> np.ndarray:
    """Those of the system that has fewest. A climate would be found again for each batch."""
    starts = Picks({subject.start: np.arange(subject.first.sizes[subject.start])})
    candidates = []
    for paired in subject.paired.values():
        if paired["forecast"].chunks is not None and not subject.has_own_climate:
            chunks = view_of(paired.variables["forecast"]).chunk_ids(subject.start, starts)
            candidates.append(starts[subject.start] if chunks is None else chunks.ids)
    return min(candidates, key=lambda ids: np.unique(ids).size, default=0 * starts[subject.start])
