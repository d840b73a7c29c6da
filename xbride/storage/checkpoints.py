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

from xbride.archive.formats import naming
from xbride.archive.mosaic import Mosaic
from xbride.conventions.doubts import doubt
from xbride.conventions.metadata import FORMAT_VERSION, require_readable
from xbride.engine.lazy import view_of
from xbride.engine.memory import require_memory
from xbride.engine.plans import Plan, carried_out
from xbride.engine.selections import Selection
from xbride.scores.summaries import merged
from xbride.storage.writing import replacing, require_space, write_dataset

PARTS = 16  # what a run is cut into, where its chunks allow
SLAB_POINTS = 2**19  # whose sums, about 370 MB, the client holds
MOST_STEPS = 256  # in one batch
REVISION = 3  # of what the options mean; the first had no mark
_FRESH = "Delete it to start afresh, or name another directory."


@dataclass(frozen=True)
class Work:
    """How cases become a result: at once, or if `summarize` is given, from summaries."""

    dims: Sequence[Hashable]
    plan: Callable[[xr.Dataset], Plan[xr.Dataset]]
    summarize: Callable[[xr.Dataset], xr.Dataset] | None = None

    def finish(self, cases: xr.Dataset) -> xr.Dataset:
        return carried_out(self.plan(cases))


@dataclass(frozen=True)
class Checkpoint:
    """A directory of finished parts. `sources` has each input's fingerprint at its opening.

    `compute` makes a lazy Dataset real, and is told which stretch of the whole run that is.
    """

    directory: Path
    sources: Mapping[str, list[int]]
    compute: Callable[[xr.Dataset, tuple[float, float]], xr.Dataset]
    say: Callable[[str], None]

    def run(self, cases: xr.Dataset, work: Work, options: Mapping[str, Any]) -> xr.Dataset:
        """The result, from the saved parts and those still to do."""
        cuts = _slab_bounds(cases, work)
        if work.summarize is not None:
            sums = work.summarize(cases).nbytes
            count = math.prod(len(bounds) - 1 for bounds in cuts.values())
            require_memory(3 * sums / count, "Take fewer bins, or leave out --checkpoint.")
        if not self.directory.exists():
            require_space(
                self.directory, work.finish(cases).nbytes if work.summarize is None else sums
            )
        saved = self._claim(options, cuts)
        cuts = saved["slabs"]
        others = self.sources.keys() - _files_behind(cases)
        slabs = [
            dict(zip(cuts, itertools.starmap(slice, spans), strict=True))
            for spans in itertools.product(*map(itertools.pairwise, cuts.values()))
        ]
        results = [
            self._slab(cases.isel(slab), work, (i, len(slabs)), others)
            for i, slab in enumerate(slabs)
        ]
        results = [part[saved["options"]["variables"]] for part in results]
        for dim, bounds in reversed(cuts.items()):
            rows = [
                results[i : i + len(bounds) - 1] for i in range(0, len(results), len(bounds) - 1)
            ]
            results = [
                xr.concat(row, dim, "minimal", "minimal", "override", join="outer") for row in rows
            ]
        return results[0]

    def _claim(self, options: Mapping[str, Any], cuts: dict[str, list[int]]) -> dict[str, Any]:
        """Start a checkpoint or check that it is this run's. Its own slabs stand."""
        path = self.directory / "manifest.json"
        where = f"The checkpoint {str(self.directory)!r}"
        inputs = sorted(self.sources)
        manifest = {"xbride_format_version": FORMAT_VERSION, "options": options, "inputs": inputs}
        manifest = json.loads(
            json.dumps(manifest | {"slabs": cuts, "revision": REVISION}, default=str)
        )
        if not path.exists():
            if any(self.directory.glob("slab-*")):
                raise ValueError(f"{where} has parts but no manifest.json. {_FRESH}")
            self.directory.mkdir(parents=True, exist_ok=True)
            with replacing(path) as partial:
                partial.write_text(json.dumps(manifest, indent=1))
            return manifest

        with naming(str(path)):
            saved = json.loads(path.read_text())
        require_readable(saved, where)
        unshared = set(saved["inputs"]) ^ set(inputs)
        if unshared:
            raise ValueError(
                f"{where} is from other inputs: only one run has {min(unshared)!r}. {_FRESH}"
            )
        for name in saved["options"].keys() | manifest["options"].keys():
            then = saved["options"].get(name)
            now = manifest["options"].get(name)
            grown = name == "variables" and set(then) <= set(now)  # by a later release
            if then != now and not grown:
                raise ValueError(
                    f"{where} is from other options: {name} was {then}, not {now}. {_FRESH}"
                )
        for leftover in self.directory.glob(".slab-*.partial"):
            leftover.unlink()
        if "revision" not in saved and (options["quantile"] or not options["no_pair"]):
            doubt(
                f"{where} was begun before pairing and quantiles were corrected. If the upgrade "
                f"note (docs/upgrading.md) names your case, its saved parts are wrong. {_FRESH}"
            )
        elif saved.get("revision", 1) < 3 and _of_corrected_results(saved["options"]):
            doubt(
                f"{where} was begun before version 0.2.0, which corrects skill scores and "
                f"intervals (docs/upgrading.md). Its saved parts have the old ones. {_FRESH}"
            )
        return saved

    def _slab(
        self, cases: xr.Dataset, work: Work, place: tuple[int, int], others: set[str]
    ) -> xr.Dataset:
        i, count = place
        name = f"slab-{i + 1}-of-{count}"
        if work.summarize is None:
            result, _ = self._load(name)
            if result is None:
                result = self.compute(work.finish(cases), (i / count, (i + 1) / count))
                self._save(name, result, others | _files_behind(cases), steps=0)
            return result

        (dim,) = work.dims
        summary, done = self._load(name)
        ends = np.cumsum(cases["forecast"].chunksizes.get(dim, [cases.sizes[dim]]))
        batch = min(MOST_STEPS, math.ceil(cases.sizes[dim] / PARTS))
        while done < cases.sizes[dim]:
            end = int(ends[min(int(np.searchsorted(ends, done + batch)), ends.size - 1)])
            stretch = (i + done / cases.sizes[dim]) / count, (i + end / cases.sizes[dim]) / count
            part = self.compute(work.summarize(cases.isel({dim: slice(done, end)})), stretch)
            summary = part if summary is None else merged([summary, part], [name, "its next batch"])
            done = end
            self._save(
                name, summary, others | _files_behind(cases.isel({dim: slice(end)})), steps=end
            )
        if summary is None:
            raise ValueError(f"There are no cases along {dim!r}. Check --start and --end.")
        return work.finish(summary)

    def _save(self, name: str, part: xr.Dataset, paths: set[str], steps: int) -> None:
        read = {path: self.sources[path] for path in sorted(paths)}
        record = {"checkpoint_inputs": json.dumps(read), "checkpoint_steps": steps}
        write_dataset(part.assign_attrs(record), self.directory / f"{name}.nc", compress=False)
        progress = f", {steps:,} steps" if steps else ""
        self.say(f"Checkpoint: saved {name}{progress}")

    def _load(self, name: str) -> tuple[xr.Dataset | None, int]:
        path = self.directory / f"{name}.nc"
        if not path.exists():
            return None, 0
        with naming(str(path)):
            part = xr.load_dataset(path, engine="netcdf4").drop_encoding()
            read = json.loads(part.attrs.pop("checkpoint_inputs"))
            steps = part.attrs.pop("checkpoint_steps")
        for source, then in read.items():
            if self.sources.get(source) != then:
                raise ValueError(
                    f"The checkpoint {str(self.directory)!r} is from other inputs: {source!r} has "
                    f"changed since it was read. {_FRESH}"
                )
        progress = f", {steps:,} steps done" if steps else ""
        self.say(f"Checkpoint: resumed {name}{progress}")
        return part, int(steps)


def saved_option(directory: Path | None, name: str) -> Any:
    """What a checkpoint was begun with, or None."""
    if directory is None or not (path := directory / "manifest.json").exists():
        return None
    with naming(str(path)):
        return json.loads(path.read_text())["options"].get(name)


def _of_corrected_results(options: Mapping[str, Any]) -> bool:
    asked = any(options.get(name) for name in ("quantile", "confidence", "climate_by"))
    return asked or bool({"crps", "ranks"} & set(np.ravel(options.get("score", []))))


def _files_behind(cases: xr.Dataset) -> set[str]:
    paths = set()
    for variable in cases.data_vars.variables.values():
        if variable.chunks is None:
            continue
        for source, selection in view_of(variable).sources(Selection()):
            if isinstance(source, Mosaic):
                paths |= {file.stored.path for file in source.files_at(selection)}
    return paths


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
