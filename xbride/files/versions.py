"""A number for each start and lead of a tally, which changes when its inputs do.

Forecasts are large, so their files' names, sizes and times stand for them. Observations are small,
and one file of them grows every day, so their values do.
"""

import hashlib
import os
from collections.abc import Callable, Hashable, Mapping
from functools import cache

import numpy as np
import xarray as xr

from xbride import core
from xbride._engine.lazy import dask_inputs_of, view_of
from xbride._engine.plans import Input, Variables
from xbride._engine.recipes import View
from xbride._engine.reduction import Arrays, Output, Reduction
from xbride._engine.selections import RecipeSelection, Selection
from xbride.files.mosaic import Mosaic
from xbride.scores.scorecards.local_climate import LocalClimates
from xbride.scores.scorecards.subjects import Subject

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with no pattern in its bits


def versions_of(
    subject: Subject,
    fingerprints: Mapping[str, Mapping[str, list[int]]],
    compute: Callable[[xr.Dataset], xr.Dataset],
) -> xr.Dataset:
    """Return a tally's `VERSIONS`, and whether anything `is_observed`, by start and any lead.

    `fingerprints` are those of each system's files. A baseline has none, and goes by its values.
    """
    dims = [dim for dim in (subject.start, subject.lead) if dim is not None]
    lazy = xr.Dataset(_of_values(subject.first["observed"].variable, dims))
    observed = compute(lazy).transpose(*dims)
    versions = observed["sum"].values
    of_forecasts = np.zeros_like(versions)
    files = np.zeros(versions.shape, np.int64)
    for system in sorted(subject.paired):
        forecast = subject.paired[system]["forecast"].variable
        if system in subject.baselines:
            numbers = compute(xr.Dataset(_of_values(forecast, dims)))["sum"].transpose(*dims).values
            versions = _mixed(versions + numbers)
            continue
        numbers, counts = _of_files(forecast, dims, fingerprints[system])
        versions = _mixed(versions + numbers)
        of_forecasts = _mixed(of_forecasts + numbers)
        files += counts
    if subject.has_own_climate:  # each case has a say in all quantiles or anomalies
        versions = _mixed(versions + versions.sum())
    variables = {
        "version": (dims, versions.view(np.int64)),
        "forecast_version": (dims, of_forecasts.view(np.int64)),
        "forecast_files": (dims, files),
        "is_observed": (dims, observed["count"].values > 0),
    }
    return xr.Dataset(variables, {dim: subject.first.variables[dim] for dim in dims})


def climate_version(climates: LocalClimates, compute: Callable[[xr.Dataset], xr.Dataset]) -> str:
    """Digest the values that climates are fitted to, as most are paired with no start."""
    sums = [_of_values(record.values.variable, [])["sum"] for record in climates.records]
    found = compute(xr.Dataset(dict(enumerate(sums))))
    text = f"{climates.source} {[each.item() for each in found.values()]}"
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _of_values(values: xr.Variable, dims: list[Hashable]) -> Variables:
    """Return their `count`, and a `sum` of whole numbers, which is the same for any chunks."""
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in dims} or {"_place": 1}
    places = np.arange(np.prod(list(sizes.values())), dtype=np.uint64)
    salts = xr.Variable(list(sizes), _mixed(places + _MIXER).reshape(list(sizes.values())))
    outputs = {"sum": Output(np.uint64), "count": Output(np.int64)}
    reduction = Reduction("versions", _salted_sum, outputs, case_size=3)
    return core.reduce(reduction, [Input(values), Input(salts)], list(sizes))


def _salted_sum(blocks: Arrays) -> Arrays:
    values, salts = blocks
    is_missing = np.isnan(values)
    bits = np.where(is_missing, np.nan, values).astype(np.float32).view(np.uint32)
    return [_mixed(bits + salts).sum((-2, -1)), (~is_missing).sum((-2, -1), np.int64)]


def _mixed(numbers: np.ndarray) -> np.ndarray:
    product = numbers * _MIXER
    return product ^ (product >> np.uint64(32))


def _of_files(
    forecast: xr.Variable, dims: list[Hashable], fingerprints: Mapping[str, list[int]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return a number for the files behind each start and lead, and how many they are.

    Where they cannot be told, as in a table, all of them stand for each, and none is counted.
    """
    numbers = np.empty([forecast.sizes[dim] for dim in dims], np.uint64)
    counts = np.zeros(numbers.shape, np.int64)
    view = None if forecast.chunks is None else view_of(forecast)
    if view is None or dask_inputs_of([view]) or not _reads(view, {}):
        numbers.fill(_number(sorted(fingerprints.values())))
        return numbers, counts

    stamp = cache(_stamp)

    def note(at: tuple[int, ...]) -> int:
        reads = _reads(view, dict(zip(dims, at, strict=False)))
        paths = {path for mosaic, needed in reads for path in mosaic.paths_at(needed)}
        files = [file.stored for mosaic, needed in reads for file in mosaic.files_at(needed)]
        # The files of a Zarr store's chunks do not say how their values are packed.
        packings = sorted({repr(stored.packing) for stored in files if stored.files is not None})
        numbers[at] = _number([*sorted(map(stamp, paths)), *packings])
        counts[at] = len(paths)
        return len(paths)

    for start in range(len(numbers)):
        if note((start,)) > 1 and len(dims) > 1:
            for lead in range(numbers.shape[1]):
                note((start, lead))
    return numbers, counts


def _reads(view: View, at: Mapping[Hashable, int]) -> list[tuple[Mosaic, RecipeSelection]]:
    selection = Selection({dim: np.array([position]) for dim, position in at.items()})
    return [
        (source, needed)
        for source, needed in view.sources(selection)
        if isinstance(source, Mosaic) and needed.count()
    ]


def _stamp(path: str) -> tuple[str, int, int]:
    """Without the folder, so that an archive can be moved. A chunk may be absent, or at a URL."""
    name = os.path.basename(path)
    try:
        stat = os.stat(path)
    except FileNotFoundError:
        return name, 0, 0
    return name, stat.st_size, stat.st_mtime_ns


def _number(facts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(facts).encode()).digest()[:8], "little")
