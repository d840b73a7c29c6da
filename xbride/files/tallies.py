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
from xbride.files.locking import last_change
from xbride.files.opening import load_result
from xbride.files.versions import climate_version, versions_of
from xbride.files.writing import write_dataset
from xbride.inference.climates.record import Origin
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import show
from xbride.meaning.conventions.event import for_any_dates
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.units import SECONDS, span_unit
from xbride.scores.scorecards.contents import BY_START, COUNTS, VERSIONS, is_of_climate, is_size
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
    """Each variable has a list of `parts`, whose sum is its tally.

    A *cell* is one start and lead. One whose inputs have been withdrawn, wholly or in part, keeps
    its sums, unless the run `drops_withdrawn`.
    """

    def __init__(
        self,
        path: Path,
        job: Job,
        compute: Compute,
        say: Callable[[str], None],
        drops_withdrawn: bool = False,
    ) -> None:
        self.path = path
        self.job = job
        self.compute = compute
        self.say = say
        self.drops_withdrawn = drops_withdrawn
        self._last_change = last_change(path)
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
                versions = versions_of(subject, fingerprints, quietly)
                withdrawn = self._add_sums(subject, versions, stretch)
                self._fit_climates(subject, withdrawn, stretch[1])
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

    def _add_sums(self, subject: Subject, versions: xr.Dataset, stretch: Stretch) -> xr.DataArray:
        """Return the cells that are withdrawn."""
        parts = self.parts.setdefault(subject.name, [])
        earlier = _recorded(parts, versions)
        stale = versions["version"] != earlier["version"]
        protected = stale & earlier["has_cases"] & (not self.drops_withdrawn)
        has_fewer_files = versions["forecast_files"] < earlier["forecast_files"]
        withdrawn = protected & (has_fewer_files | ~versions["is_observed"])
        self._require_whole_climate(subject, withdrawn)
        stale &= ~withdrawn
        self.say(_account(subject, stale, stale & (earlier["version"] != 0), withdrawn))

        batches = _batches(subject, stale)
        ends = np.linspace(*stretch, len(batches) + 1)
        for batch, begin, end in zip(batches, ends, ends[1:], strict=False):
            sums = self.job.sums(subject.isel(batch), partial(self.compute, stretch=(begin, end)))
            sums = sums.assign(versions[list(VERSIONS)].isel(batch).expand_dims("variable"))
            withdrawn[batch] |= self._replace(subject, sums, protected[batch])
            self._has_news = True
            if time.monotonic() >= self._next_saving:
                self._save()

        is_known = earlier["forecast_version"] != 0
        has_news = is_known & (versions["forecast_version"] != earlier["forecast_version"])
        is_at_hand = (versions["forecast_files"] > 0) | (earlier["forecast_files"] == 0)
        _warn_of_unused(subject, withdrawn & is_at_hand & (has_news | versions["is_observed"]))
        return withdrawn

    def _replace(self, subject: Subject, sums: xr.Dataset, protected: xr.DataArray) -> xr.DataArray:
        """Take in the sums of some cells. Return the `protected` ones that would lose cases."""
        parts = self.parts[subject.name]
        losing = xr.zeros_like(protected)
        if protected.any():
            count = sums["count"].reset_coords(drop=True)
            before = parts[0]["count"].reset_coords(drop=True).reindex_like(count, fill_value=0)
            is_less = count < before.variable
            losing = protected & is_less.any([d for d in count.dims if d not in protected.dims])
            self._require_whole_climate(subject, losing)
        if subject.has_own_climate:
            parts.clear()
        elif parts:
            parts[0] = _erased(parts[0], ~losing, _sums_in(parts[0]))
        parts.append(_erased(sums, losing, _sums_in(sums)))
        return losing

    def _require_whole_climate(self, subject: Subject, withdrawn: xr.DataArray) -> None:
        if subject.has_own_climate and withdrawn.any():
            raise ValueError(
                f"{str(self.path)!r} has cases of {subject.name!r} that are no longer given, as "
                f"at {_first_of(subject, withdrawn)}, and quantiles or anomalies need them all. "
                "Give them again, or pass --drop-withdrawn."
            )

    def _fit_climates(self, subject: Subject, withdrawn: xr.DataArray, progress: float) -> None:
        """Fit them to the starts at hand, unless that has been done, or with a longer record."""
        total = self._sum_of(subject.name)
        subject.require_cases(total)
        at_hand = {subject.start: np.flatnonzero(~withdrawn.all(withdrawn.dims[1:]))}
        if not at_hand[subject.start].size:
            return
        subject = subject.isel(at_hand)
        withdrawn = withdrawn[at_hand]
        blank = self.job.blank(subject)
        labels = {dim: blank[dim].values for dim in blank.dims}
        labels[subject.start] = subject.first[subject.start].values
        inside = _erased(total.reindex(labels, fill_value=0), withdrawn, COUNTS)
        local = self.job.local_climates(subject)
        behind = xr.zeros_like(inside[subject.start], int)
        if "climate_starts" in inside:
            behind = inside["climate_starts"].isel(variable=0).reset_coords(drop=True)
        quietly = partial(self.compute, stretch=(progress, progress))
        version = climate_version(local, quietly)
        if (behind >= behind.size).all() and inside["climate_version"].item() == version:
            return

        climates = self.job.climates(local, inside, quietly)
        may_stay = not (self.drops_withdrawn or Origin.of(subject.observed).is_given)
        is_better = (behind > max(behind.size, local.size)) & may_stay
        if is_better.any():
            climates["climate"] = "variable", ["the observations given when each start was added"]
        staying = withdrawn | is_better
        climates = _erased(climates, is_better, ["climate_starts"])
        climates = _erased(climates, staying, set(filter(is_of_climate, climates)) - {*BY_START})
        # The members are counted anew, unless starts that are gone had more.
        most = blank["members"].sel(system=total["system"]).variable
        total = total.assign(members=total["members"] * (total.variables["members"] > most))
        no_cases = xr.zeros_like(inside[["count"]]).assign_coords(system=inside["system"])
        self.parts[subject.name] = [
            _erased(total, ~staying, filter(is_of_climate, total)),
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
        if last_change(self.path) != self._last_change:
            self._has_news = False
            raise OSError(
                f"Another run has changed {str(self.path)!r} meanwhile, as its file system has no "
                "locks. That work is kept. Run this command again, to add its own."
            )
        write_dataset(self.saved, self.path)
        self._last_change = last_change(self.path)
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


def _recorded(parts: Sequence[xr.Dataset], versions: xr.Dataset) -> xr.Dataset:
    """Return the tally's own versions at the same cells, or zeros; and whether it `has_cases`."""
    recorded = xr.zeros_like(versions).rename(is_observed="has_cases")
    for tally in parts:
        count = tally["count"]
        has_cases = count.any([dim for dim in count.dims if dim not in versions.dims])
        known = tally[[name for name in VERSIONS if name in tally]].assign(has_cases=has_cases)
        known = known.isel(variable=0, missing_dims="ignore").reset_coords(drop=True)
        recorded.update(known.reindex_like(versions, fill_value=0).astype(np.int64))
    return recorded.assign(has_cases=recorded["has_cases"] > 0)


def _cells_of(subject: Subject) -> str:
    return "starts" if subject.lead is None else "starts and leads"


def _first_of(subject: Subject, cells: xr.DataArray) -> str:
    return show(cells[subject.start].values[np.argwhere(cells.values)[0, 0]])


def _account(
    subject: Subject, stale: xr.DataArray, changed: xr.DataArray, withdrawn: xr.DataArray
) -> str:
    added = f"{int(stale.sum()):,} of {stale.size:,} {_cells_of(subject)}"
    text = f"Tally of {subject.name}: adding {added}"
    if changed.any():
        text += f", of which {int(changed.sum()):,} have changed or have since been observed"
    if withdrawn.any():
        text += f"; keeping {int(withdrawn.sum()):,} that are no longer given"
    return text


def _warn_of_unused(subject: Subject, cells: xr.DataArray) -> None:
    if cells.any():
        warn(
            f"{int(cells.sum()):,} {_cells_of(subject)} of {subject.name!r}, from "
            f"{_first_of(subject, cells)} on, have changed but now lack observations or forecasts "
            "that were tallied. They keep their earlier sums. Give all their inputs again, or pass "
            "--drop-withdrawn to take them as they are."
        )


def _sums_in(tally: xr.Dataset) -> list[Hashable]:
    return [name for name in tally if not is_size(name)]


def _erased(tally: xr.Dataset, cells: xr.DataArray, names: Iterable[Hashable]) -> xr.Dataset:
    """With zeros in these tables, at the starts and leads where `cells` is true."""
    labels = {dim: tally[dim].values for dim in cells.dims if dim in tally.dims}
    marked = cells.reindex(labels, fill_value=False).variable
    if not marked.any():
        return tally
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
