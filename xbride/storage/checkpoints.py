"""Doing a long verification in parts that are saved, so that a killed job can go on.

The grid is cut into slabs along its chunk boundaries. Where a summary can give the result, each
slab also advances through time in batches. Each saved part lists the files behind it, so a damaged
file can be replaced without losing the work that never touched it.
"""

import itertools
import json
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbride.archive.files import fingerprint
from xbride.archive.formats import naming
from xbride.conventions import roles
from xbride.conventions.calendars import MONTH_KEY, NO_DATE, date_keys, is_monthly
from xbride.conventions.metadata import FORMAT_VERSION, require_readable
from xbride.scores.summaries import merge
from xbride.storage.writing import replacing, write_dataset

PARTS = 16  # what a run is cut into, where its chunks allow
SLAB_POINTS = 2**19  # whose sums, about 370 MB, the client holds
MOST_STEPS = 256  # in one batch
_FRESH = "Delete it to start afresh, or name another directory."

Step = Callable[[xr.Dataset], xr.Dataset]


@dataclass(frozen=True)
class Source:
    """An input file, and the keys of its first and last start or time, if it has dates."""

    path: str
    span: tuple[int, int] | None = None
    observed: bool = False

    @classmethod
    def of(cls, file: xr.Dataset, observed: bool) -> "Source":
        keys = _dates(file, observed)
        if not keys.size:
            return cls(file.encoding["source"])
        first, last = int(keys.min()), int(keys.max())
        if observed and is_monthly(keys):  # a monthly mean pairs with any stamp in its month
            first, last = first - first % MONTH_KEY, last - last % MONTH_KEY + MONTH_KEY - 1
        return cls(file.encoding["source"], (first, last), observed)

    def feeds(self, dates: np.ndarray) -> bool:
        if self.span is None or not dates.size:
            return True
        return self.span[0] <= dates.max() and dates.min() <= self.span[1]


@dataclass(frozen=True)
class Work:
    """How cases become a result: at once, or if `summarize` is given, by `finish` of summaries."""

    dims: Sequence[Hashable]
    finish: Step
    summarize: Step | None = None


@dataclass(frozen=True)
class Checkpoint:
    """A directory of finished parts. `compute` makes a lazy Dataset real, and `say` reports."""

    directory: Path
    sources: Sequence[Source]
    compute: Step
    say: Callable[[str], None]

    def run(self, cases: xr.Dataset, work: Work, options: Mapping[str, Any]) -> xr.Dataset:
        """The result, from the saved parts and those still to do."""
        cuts = self._claim(options, _slab_bounds(cases, work))
        slabs = [
            dict(zip(cuts, itertools.starmap(slice, spans), strict=True))
            for spans in itertools.product(*map(itertools.pairwise, cuts.values()))
        ]
        results = [
            self._slab(cases.isel(slab), work, f"slab-{i + 1}-of-{len(slabs)}")
            for i, slab in enumerate(slabs)
        ]
        for dim, bounds in reversed(cuts.items()):
            rows = [
                results[i : i + len(bounds) - 1] for i in range(0, len(results), len(bounds) - 1)
            ]
            results = [
                xr.concat(row, dim, "minimal", "minimal", "override", join="outer") for row in rows
            ]
        return results[0]

    def _claim(
        self, options: Mapping[str, Any], cuts: dict[str, list[int]]
    ) -> dict[str, list[int]]:
        """Start a checkpoint or check that it is this run's. Its own slabs stand."""
        path, where = self.directory / "manifest.json", f"The checkpoint {str(self.directory)!r}"
        inputs = sorted({source.path for source in self.sources})
        manifest = {"xbride_format_version": FORMAT_VERSION, "options": options, "inputs": inputs}
        manifest = json.loads(json.dumps(manifest | {"slabs": cuts}, default=str))
        if not path.exists():
            if any(self.directory.glob("slab-*")):
                raise ValueError(f"{where} has parts but no manifest.json. {_FRESH}")
            self.directory.mkdir(parents=True, exist_ok=True)
            with replacing(path) as partial:
                partial.write_text(json.dumps(manifest, indent=1))
            return cuts

        with naming(str(path)):
            saved = json.loads(path.read_text())
        require_readable(saved, where)
        unshared = set(saved["inputs"]) ^ set(inputs)
        if unshared:
            raise ValueError(
                f"{where} is from other inputs: only one run has {min(unshared)!r}. {_FRESH}"
            )
        for name in saved["options"].keys() | manifest["options"].keys():
            then, now = saved["options"].get(name), manifest["options"].get(name)
            if then != now:
                raise ValueError(
                    f"{where} is from other options: {name} was {then}, not {now}. {_FRESH}"
                )
        for leftover in self.directory.glob(".slab-*.partial"):
            leftover.unlink()
        return saved["slabs"]

    def _slab(self, cases: xr.Dataset, work: Work, name: str) -> xr.Dataset:
        if work.summarize is None:
            result, _ = self._load(name)
            if result is None:
                result = self.compute(work.finish(cases))
                self._save(name, result, cases, steps=0)
            return result

        (dim,), (summary, done) = work.dims, self._load(name)
        ends = np.cumsum(cases["forecast"].chunksizes.get(dim, [cases.sizes[dim]]))
        batch = min(MOST_STEPS, math.ceil(cases.sizes[dim] / PARTS))
        while done < cases.sizes[dim]:
            end = int(ends[min(int(np.searchsorted(ends, done + batch)), ends.size - 1)])
            part = self.compute(work.summarize(cases.isel({dim: slice(done, end)})))
            summary, done = part if summary is None else merge([summary, part]), end
            self._save(name, summary, cases.isel({dim: slice(end)}), steps=end)
        if summary is None:
            raise ValueError(f"There are no cases along {dim!r}. Check --start and --end.")
        return work.finish(summary)

    def _save(self, name: str, part: xr.Dataset, cases: xr.Dataset, steps: int) -> None:
        dates = {observed: _dates(cases, observed) for observed in (False, True)}
        read = {s.path: fingerprint(s.path) for s in self.sources if s.feeds(dates[s.observed])}
        record = {"checkpoint_inputs": json.dumps(read), "checkpoint_steps": steps}
        write_dataset(part.assign_attrs(record), self.directory / f"{name}.nc", compress=False)
        self.say(f"Checkpoint: saved {name}" + f", {steps:,} steps" * bool(steps))

    def _load(self, name: str) -> tuple[xr.Dataset | None, int]:
        path = self.directory / f"{name}.nc"
        if not path.exists():
            return None, 0
        with naming(str(path)):
            part = xr.load_dataset(path, engine="netcdf4").drop_encoding()
            read, steps = (
                json.loads(part.attrs.pop("checkpoint_inputs")),
                part.attrs.pop("checkpoint_steps"),
            )
        for source, then in read.items():
            if fingerprint(source) != then:
                raise ValueError(
                    f"The checkpoint {str(self.directory)!r} is from other inputs: {source!r} has "
                    f"changed since it was read. {_FRESH}"
                )
        self.say(f"Checkpoint: resumed {name}" + f", {steps:,} steps done" * bool(steps))
        return part, int(steps)


def _dates(dataset: xr.Dataset, valid: bool) -> np.ndarray:
    """The keys of the valid times, or of the starts, as far as a Dataset tells them apart."""
    dated = [name for name, coord in dataset.coords.variables.items() if roles.is_dates(coord)]
    start = roles.time_like(dataset, dataset.dims)
    if valid:
        name = roles.valid_time(dataset) or start
    else:
        starts = (name for name in dated if roles.role_of(dataset, name) is roles.START)
        name = next(starts, start)
    keys = date_keys(dataset[name].values).ravel() if name in dated else np.empty(0, np.int64)
    return keys[keys != NO_DATE]


def _slab_bounds(cases: xr.Dataset, work: Work) -> dict[str, list[int]]:
    """Where to cut each dimension, leading ones first, and only between chunks."""
    chunks = {d: c for d, c in cases["forecast"].chunksizes.items() if d not in work.dims}
    points = math.prod(map(sum, chunks.values()))
    wanted = max(points / SLAB_POINTS, PARTS if work.summarize is None else 1)
    bounds = {}
    for dim, sizes in chunks.items():
        count = min(len(sizes), math.ceil(wanted))
        if count > 1:
            ends = np.cumsum((0, *sizes))
            bounds[str(dim)] = [int(ends[i * len(sizes) // count]) for i in range(count + 1)]
            wanted /= count
    return bounds
