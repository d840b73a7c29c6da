"""Doing a long verification in parts that are saved, so that a killed job can go on.

The grid is cut into slabs along its chunk boundaries. Where the starts can be taken apart, each
reading of a slab also advances through time in batches, and saves the sums that its passes have
reached. Each saved part lists the files behind it, so a damaged file can be replaced without losing
the work that never touched it.
"""

import itertools
import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbride._engine.lazy import view_of
from xbride._engine.plans import Pass, Plan, Variables, Waiting
from xbride._engine.reduction import Arrays
from xbride._engine.running import carried_out
from xbride._engine.selections import Selection
from xbride._engine.sharing import outputs_from, states_of
from xbride.files.formats import naming
from xbride.files.mosaic import Mosaic
from xbride.files.opening import load_result
from xbride.files.writing import replacing, require_space, write_dataset
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.metadata import (
    FORMAT_VERSION,
    first_mismatch,
    is_summary,
    require_readable,
    stamp,
)
from xbride.scores.summaries import merged

FILE = "file"  # the result whose variables a slab keeps under their own names
PARTS = 16  # what a run is cut into, where its chunks allow
SLAB_POINTS = 2**19  # whose sums the client holds
MOST_SUMS = 2**28  # of one reading, beyond which they are too large to save batch by batch; 2 GB
MOST_STEPS = 256  # in one batch
REVISION = 4  # of what the options mean; the first had no mark
_FRESH = "Delete it to start afresh, or name another directory."

Slab = Mapping[Hashable, slice]
Values = dict[str, xr.Variable]


@dataclass(frozen=True)
class Work:
    """Some `lazy` results, and how to `plan` some of them again for a slab of the points.

    The `inputs` are reduced over `dims`, of which the last has the steps. Only the results
    `by_point` can be put together from slabs, and no slab divides the dimensions `uncut`.
    """

    inputs: Sequence[xr.Dataset]
    dims: Sequence[Hashable]
    lazy: Mapping[str, xr.Dataset]
    by_point: Sequence[str]
    plan: Callable[[Slab, Iterable[str]], Plan[dict[str, xr.Dataset]]]
    in_batches: bool
    uncut: Sequence[Hashable]

    def files_behind(self, part: Slab) -> set[str]:
        paths = set()
        for data in self.inputs:
            for variable in data.isel(part, missing_dims="ignore").data_vars.variables.values():
                sources = [] if variable.chunks is None else view_of(variable).sources(Selection())
                for source, selection in sources:
                    if isinstance(source, Mosaic):
                        paths |= {file.stored.path for file in source.files_at(selection)}
        return paths

    @property
    def ends_of_batches(self) -> list[int]:
        """Each batch of steps ends where a chunk does."""
        forecast = self.inputs[0]["forecast"]
        steps = self.inputs[0].sizes[self.dims[-1]]
        chunk_ends = np.cumsum(forecast.chunksizes.get(self.dims[-1], [steps]))
        batch = min(MOST_STEPS, math.ceil(steps / PARTS))
        ends = [0]
        while ends[-1] < steps:
            position = min(int(np.searchsorted(chunk_ends, ends[-1] + batch)), chunk_ends.size - 1)
            ends.append(int(chunk_ends[position]))
        return ends[1:]


class _Part(NamedTuple):
    """A `slab` of the points, and the `stretch` of the whole run that it takes, from 0 to 1."""

    name: str
    slab: Slab
    stretch: tuple[float, float]

    def share(self, begin: float, end: float) -> tuple[float, float]:
        first, last = self.stretch
        return first + begin * (last - first), first + end * (last - first)


@dataclass(frozen=True)
class Checkpoint:
    """A directory of finished parts. `sources` has each input's fingerprint at its opening.

    `compute` makes a lazy Dataset real, and is told which stretch of the whole run that is.
    """

    directory: Path
    sources: Mapping[str, list[int]]
    compute: Callable[[xr.Dataset, tuple[float, float]], xr.Dataset]
    say: Callable[[str], None]

    def run(self, work: Work, options: Mapping[str, Any]) -> dict[str, xr.Dataset]:
        """Return the results, from the saved parts and those still to do."""
        if not self.directory.exists():
            require_space(self.directory, work.lazy[FILE].nbytes)
        saved = self._claim(options, _slab_bounds(work))
        cuts = saved["slabs"]
        slabs = [
            dict(zip(cuts, itertools.starmap(slice, spans), strict=True))
            for spans in itertools.product(*map(itertools.pairwise, cuts.values()))
        ]
        # An earlier release wrote fewer variables, and its checkpoint goes on with just those.
        lazy = {**work.lazy, FILE: _with_only(work.lazy[FILE], saved["options"])}
        work = replace(work, lazy=lazy)
        whole = 1.0 if len(slabs) == 1 else len(slabs) * 1.5  # the area takes half as long again
        names = list(lazy) if len(slabs) == 1 else work.by_point
        parts = []
        for i, slab in enumerate(slabs):
            part = _Part(f"slab-{i + 1}-of-{len(slabs)}", slab, (i / whole, (i + 1) / whole))
            parts.append((slab, self._values(work, part, names, needed=[FILE])))

        results = {}
        for name in names:
            if all(_has(values, name, lazy[name]) for _, values in parts):
                results[name] = _put_together(name, lazy[name], parts)
        if rest := [name for name in lazy if name not in results]:
            values = self._values(
                work, _Part("area", {}, (min(len(slabs) / whole, 0.9), 1)), rest, rest
            )
            results |= {name: _put_together(name, lazy[name], [({}, values)]) for name in rest}
        return results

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
            with replacing(path) as unfinished:
                unfinished.write_text(json.dumps(manifest, indent=1))
            return manifest

        with naming(str(path)):
            saved = json.loads(path.read_text())
        require_readable(saved, where)
        unshared = set(saved["inputs"]) ^ set(inputs)
        if unshared:
            raise ValueError(
                f"{where} is from other inputs: only one run has {min(unshared)!r}. {_FRESH}"
            )
        names = sorted((saved["options"].keys() | manifest["options"].keys()) - {"variables"})
        runs = [{name: run["options"].get(name) for name in names} for run in (saved, manifest)]
        # A later release may write more variables, but must have all the saved ones.
        kept = set(saved["options"].get("variables", []))
        runs[0]["variables"] = sorted(kept)
        runs[1]["variables"] = sorted(kept & set(manifest["options"].get("variables", [])))
        if mismatch := first_mismatch((where, facts) for facts in runs):
            then, now = mismatch.values
            raise ValueError(
                f"{where} is from other options: {mismatch.fact} was {then}, not {now}. {_FRESH}"
            )
        for leftover in self.directory.glob(".*.partial"):
            leftover.unlink()
        if "revision" not in saved and (options["quantile"] or not options["no_pair"]):
            warn(
                f"{where} was begun before pairing and quantiles were corrected. If the upgrade "
                f"note (docs/upgrading.md) names your case, its saved parts are wrong. {_FRESH}"
            )
        elif saved.get("revision", 1) < 3 and _of_corrected_results(saved["options"]):
            warn(
                f"{where} was begun before version 0.2.0, which corrects skill scores and "
                f"intervals (docs/upgrading.md). Its saved parts have the old ones. {_FRESH}"
            )
        return saved

    def _values(
        self, work: Work, part: _Part, names: Sequence[str], needed: Sequence[str]
    ) -> Values:
        """Compute and save the results of one part, unless the `needed` ones have been saved."""
        saved, steps = self._load(part.name)
        if saved is not None and is_summary(saved):
            saved = self._from_summary(work, part, saved, steps)
        if saved is not None and all(
            _has(saved.variables, name, work.lazy[name]) for name in needed
        ):
            return {str(name): saved.variables[name] for name in saved}

        plan = work.plan(part.slab, names)
        reading = 0
        while (
            work.in_batches
            and isinstance(plan, Waiting)
            and _count_of_sums(plan.passes) <= MOST_SUMS
        ):
            reading += 1
            plan = plan.resume(self._in_batches(work, part, reading, plan.passes))
        values = {
            _key(name, variable): xr.Variable([_key(name, dim) for dim in array.dims], array.data)
            for name, result in carried_out(plan).items()
            for variable, array in result.items()
        }
        done = self.compute(xr.Dataset(values), part.share(min(reading / 2, 1), 1))
        self._save(part.name, done, self._read_for(work, part.slab), steps=0)
        for sums in self.directory.glob(f"{part.name}.reading-*.nc"):
            sums.unlink()
        return {name: done.variables[name] for name in values}

    def _in_batches(
        self, work: Work, part: _Part, reading: int, passes: Sequence[Pass]
    ) -> dict[Pass, Variables]:
        """Make one reading's passes, and save their states after each batch of steps."""
        name = f"{part.name}.reading-{reading}"
        layout = repr([(each.reduction.name, each.reduction.state_size) for each in passes])
        saved, done = self._load(name)
        states: list[Arrays] = []
        if saved is not None and saved.attrs["passes"] == layout:
            keys = [
                [key for key in saved if str(key).startswith(f"pass{i}_")]
                for i in range(len(passes))
            ]
            states = [[saved[key].values for key in of_pass] for of_pass in keys]
        elif saved is not None:
            self.say(f"Checkpoint: {name} holds the sums of other results, and is begun again")
            done = 0
        step = work.dims[-1]
        ends = work.ends_of_batches
        for end in (end for end in ends if end > done):
            shares = (min((reading - 1 + steps / ends[-1]) / 2, 1) for steps in (done, end))
            batch = [each.isel({step: slice(done, end)}) for each in passes]
            added = states_of(batch, partial(self._computed, part.share(*shares)))
            states = [
                each.reduction.combine(states[i], added[i]) if states else added[i]
                for i, each in enumerate(passes)
            ]
            done = end
            read = part.slab if reading > 1 else {**part.slab, step: slice(end)}
            self._save(name, _as_dataset(states, layout), self._read_for(work, read), steps=end)
        return {each: outputs_from(each, state) for each, state in zip(passes, states, strict=True)}

    def _computed(self, stretch: tuple[float, float], lazy: xr.Dataset) -> xr.Dataset:
        return self.compute(lazy, stretch)

    def _from_summary(self, work: Work, part: _Part, summary: xr.Dataset, done: int) -> xr.Dataset:
        """Finish a slab that a release before 0.3.0 was adding up as a summary."""
        (step,) = work.dims
        cases = work.inputs[0].isel(part.slab)
        options = saved_options(self.directory) or {}
        ends = work.ends_of_batches
        for end in (end for end in ends if end > done):
            batch = cases.isel({step: slice(done, end)}).bride.summarize(step, bins=options["bins"])
            added = self.compute(batch, part.share(done / ends[-1], end / ends[-1]))
            summary = merged([summary, added], [part.name, "its next batch"])
            done = end
            read = self._read_for(work, {**part.slab, step: slice(end)})
            self._save(part.name, summary, read, steps=end)
        final = {name: options[name] for name in ("estimator", "confidence")}
        return summary.bride.decompose(**final)

    def _read_for(self, work: Work, part: Slab) -> set[str]:
        """Return the files of a part of the cases, and those of weights and the like."""
        return self.sources.keys() - work.files_behind({}) | work.files_behind(part)

    def _save(self, name: str, part: xr.Dataset, paths: set[str], steps: int) -> None:
        read = {path: self.sources[path] for path in sorted(paths)}
        record = {"checkpoint_inputs": json.dumps(read), "checkpoint_steps": steps}
        write_dataset(part.assign_attrs(record), self.directory / f"{name}.nc", compress=False)
        progress = f", {steps:,} steps" if steps else ""
        self.say(f"Checkpoint: saved {_in_words(name, progress)}")

    def _load(self, name: str) -> tuple[xr.Dataset | None, int]:
        path = self.directory / f"{name}.nc"
        if not path.exists():
            return None, 0
        with naming(str(path)):
            part = load_result(str(path)).drop_encoding()
            read = json.loads(part.attrs.pop("checkpoint_inputs"))
            steps = part.attrs.pop("checkpoint_steps")
        for source, then in read.items():
            if self.sources.get(source) != then:
                raise ValueError(
                    f"The checkpoint {str(self.directory)!r} is from other inputs: {source!r} has "
                    f"changed since it was read. {_FRESH}"
                )
        progress = f", {steps:,} steps done" if steps else ""
        self.say(f"Checkpoint: resumed {_in_words(name, progress)}")
        return part, int(steps)


def saved_options(directory: Path | None) -> dict[str, Any] | None:
    """Return what a checkpoint was begun with, if it has been begun."""
    if directory is None or not (path := directory / "manifest.json").exists():
        return None
    with naming(str(path)):
        return json.loads(path.read_text())["options"]


def _in_words(name: str, progress: str) -> str:
    part, _, reading = name.partition(".reading-")
    return part + progress + ("" if reading in ("", "1") else f" in reading {reading}")


def _with_only(maps: xr.Dataset, options: Mapping[str, Any]) -> xr.Dataset:
    """Keep the variables that a checkpoint was begun with, and the attributes that still hold."""
    if set(maps) == set(options["variables"]):
        return maps
    kept = maps[options["variables"]]
    unused = [name for name in ("confidence", "climate_by") if not options.get(name)]
    kept.attrs = {name: value for name, value in maps.attrs.items() if name not in unused}
    return kept


def _key(result: str, name: Hashable) -> str:
    """Return what a slab calls a variable or a dimension of one of the results."""
    return str(name) if result == FILE else f"{result} {name}".replace(" ", "_")


def _has(values: Mapping[Any, xr.Variable], name: str, result: xr.Dataset) -> bool:
    return all(_key(name, variable) in values for variable in result)


def _put_together(name: str, lazy: xr.Dataset, parts: Sequence[tuple[Slab, Values]]) -> xr.Dataset:
    data = {}
    for variable, array in lazy.items():
        data[variable] = np.empty(array.shape, array.dtype)
        for slab, values in parts:
            block = values[_key(name, variable)].transpose(*(_key(name, dim) for dim in array.dims))
            data[variable][tuple(slab.get(dim, slice(None)) for dim in array.dims)] = block.values
    return lazy.copy(data=data).compute()


def _count_of_sums(passes: Sequence[Pass]) -> int:
    return sum(each.reduction.state_size * math.prod(each.point_sizes.values()) for each in passes)


def _as_dataset(states: Sequence[Arrays], layout: str) -> xr.Dataset:
    variables = {}
    for i, state in enumerate(states):
        for k, array in enumerate(state):
            name = f"pass{i}_{k}"
            variables[name] = [f"{name}_axis{axis}" for axis in range(array.ndim)], array
    return xr.Dataset(variables, attrs=stamp("checkpoint", {"passes": layout}))


def _of_corrected_results(options: Mapping[str, Any]) -> bool:
    asked = any(options.get(name) for name in ("quantile", "confidence", "climate_by"))
    return asked or bool({"crps", "ranks"} & set(np.ravel(options.get("score", []))))


def _slab_bounds(work: Work) -> dict[str, list[int]]:
    """Say where to cut each dimension, leading ones first, and only between chunks."""
    everywhere = [array.dims for name in work.by_point for array in work.lazy[name].values()]
    chunks = {
        dim: sizes
        for dim, sizes in work.inputs[0]["forecast"].chunksizes.items()
        if dim not in (*work.dims, *work.uncut, "threshold", "quantile")
        and all(dim in dims for dims in everywhere)
    }
    points = math.prod(map(sum, chunks.values()))
    wanted = max(points / SLAB_POINTS, 1 if work.in_batches else PARTS)
    bounds = {}
    for dim, sizes in chunks.items():
        count = min(len(sizes), math.ceil(wanted))
        if count > 1:
            ends = np.cumsum((0, *sizes))
            bounds[str(dim)] = [int(ends[i * len(sizes) // count]) for i in range(count + 1)]
            wanted /= count
    return bounds
