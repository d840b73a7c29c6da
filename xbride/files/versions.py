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
from xbride._engine.plans import Input
from xbride._engine.recipes import View
from xbride._engine.reduction import Arrays, Output, Reduction
from xbride._engine.selections import Selection
from xbride.files.mosaic import Mosaic
from xbride.scores.scorecards.local_climate import LocalClimates
from xbride.scores.scorecards.subjects import Subject

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with no pattern in its bits


def versions_of(
    subject: Subject,
    fingerprints: Mapping[str, Mapping[str, list[int]]],
    compute: Callable[[xr.Dataset], xr.Dataset],
) -> xr.DataArray:
    """Along the start and any lead. `fingerprints` are those of each system's files."""
    dims = [dim for dim in (subject.start, subject.lead) if dim is not None]
    lazy = xr.Dataset({"observed": _of_values(subject.first["observed"].variable, dims)})
    versions = compute(lazy)["observed"].transpose(*dims).values
    for system in sorted(subject.paired):
        forecast = subject.paired[system]["forecast"].variable
        versions = _mixed(versions + _of_files(forecast, dims, fingerprints[system]))
    if subject.has_own_climate:  # each case has a say in all quantiles or anomalies
        versions = _mixed(versions + versions.sum())
    return xr.DataArray(versions.view(np.int64), {dim: subject.first[dim] for dim in dims}, dims)


def climate_version(climates: LocalClimates, compute: Callable[[xr.Dataset], xr.Dataset]) -> str:
    """Digest the values that climates are fitted to, as most are paired with no start."""
    sums = [_of_values(record.values.variable, []) for record in climates.records]
    found = compute(xr.Dataset(dict(enumerate(sums))))
    text = f"{climates.source} {[each.item() for each in found.values()]}"
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _of_values(values: xr.Variable, dims: list[Hashable]) -> xr.Variable:
    """A sum of whole numbers, which is the same in any order and so for any chunks."""
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in dims} or {"_place": 1}
    places = np.arange(np.prod(list(sizes.values())), dtype=np.uint64)
    salts = xr.Variable(list(sizes), _mixed(places + _MIXER).reshape(list(sizes.values())))
    reduction = Reduction("versions", _salted_sum, {"sum": Output(np.uint64)}, case_size=3)
    return core.reduce(reduction, [Input(values), Input(salts)], list(sizes))["sum"]


def _salted_sum(blocks: Arrays) -> Arrays:
    values, salts = blocks
    bits = np.where(np.isnan(values), np.nan, values).astype(np.float32).view(np.uint32)
    return [_mixed(bits + salts).sum((-2, -1))]


def _mixed(numbers: np.ndarray) -> np.ndarray:
    product = numbers * _MIXER
    return product ^ (product >> np.uint64(32))


def _of_files(
    forecast: xr.Variable, dims: list[Hashable], fingerprints: Mapping[str, list[int]]
) -> np.ndarray:
    """Where the files behind a start cannot be told, as in a table, all of them stand for each."""
    numbers = np.empty([forecast.sizes[dim] for dim in dims], np.uint64)
    view = None if forecast.chunks is None else view_of(forecast)
    if view is None or dask_inputs_of([view]) or not _paths(view, {dims[0]: 0}):
        numbers.fill(_number(sorted(fingerprints.values())))
        return numbers

    stamp = cache(_stamp)
    for start in range(len(numbers)):
        paths = _paths(view, {dims[0]: start})
        if len(paths) < 2 or len(dims) < 2:
            numbers[start] = _number(sorted(map(stamp, paths)))
            continue
        for lead in range(numbers.shape[1]):
            paths = _paths(view, {dims[0]: start, dims[1]: lead})
            numbers[start, lead] = _number(sorted(map(stamp, paths)))
    return numbers


def _paths(view: View, at: Mapping[Hashable, int]) -> set[str]:
    selection = Selection({dim: np.array([position]) for dim, position in at.items()})
    return {
        path
        for source, needed in view.sources(selection)
        if isinstance(source, Mosaic) and needed.count()
        for path in source.paths_at(needed)
    }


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
