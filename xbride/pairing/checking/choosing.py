"""Which values to look at: few enough to cost little, and placed so that each fault can show."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride._engine.selections import Selection

MOST_VALUES = 400_000  # of the forecast. Their statistics take about a tenth of a second
# Of data larger than `SMALL_BYTES`, the sample may touch this share of the stored chunks. With the
# observations, it keeps the check under a tenth of a run; see benchmarks/planted_faults.py.
SHARE_READ = 1 / 40
SMALL_BYTES = 2**26


@dataclass(frozen=True)
class Range:
    """How many positions to take along a dimension: the most, and the fewest that still tell."""

    most: int
    fewest: int


CASES = Range(4000, 8)
LEADS = Range(3, 2)
MEMBERS = Range(5, 1)
AXIS = Range(24, 4)
STATIONS = Range(200, 4)
OTHER = Range(3, 1)
ENOUGH_CASES = 48  # before `MOST_VALUES` takes no more of them
CASES_IN_GROUP = 8  # of one month and hour, for their mean to be a climate


@dataclass(frozen=True)
class Layout:
    """The parts that a forecast's dimensions play. `places` are its rows and columns, if `grid`."""

    case: Hashable
    lead: Hashable | None
    member: Hashable | None
    places: tuple[Hashable, ...]
    grid: bool

    def range_of(self, dim: Hashable) -> Range:
        if dim in self.places:
            return AXIS if len(self.places) > 1 else STATIONS
        return {self.case: CASES, self.lead: LEADS, self.member: MEMBERS}.get(dim, OTHER)


def chosen(
    forecast: xr.Variable, layout: Layout, groups: np.ndarray, leads: np.ndarray
) -> Selection:
    """`groups` label the cases by month and hour, and `leads` are positions in order of time."""
    counts = {dim: min(size, layout.range_of(dim).most) for dim, size in forecast.sizes.items()}
    others = math.prod(counts.values()) // counts[layout.case]
    counts[layout.case] = min(counts[layout.case], max(ENOUGH_CASES, MOST_VALUES // others))

    def positions(dim: Hashable, count: int) -> np.ndarray:
        if dim == layout.case:
            return _in_groups(groups, count)
        if dim == layout.lead:
            return leads[:count]
        if dim == layout.member:
            return np.arange(count)
        return _mirrored(forecast.sizes[dim], count)

    chunks = _stored_chunks(forecast, layout)

    def share(dim: Hashable, count: int) -> float:
        return np.unique(chunks[dim][positions(dim, count)]).size / np.unique(chunks[dim]).size

    while chunks and math.prod(share(dim, counts[dim]) for dim in counts) > SHARE_READ:
        fewest = {dim: min(layout.range_of(dim).fewest, counts[dim]) for dim in counts}
        savers = [dim for dim in counts if share(dim, fewest[dim]) < share(dim, counts[dim])]
        if not savers:
            break
        dim = max(savers, key=lambda dim: counts[dim] / fewest[dim])
        counts[dim] = max(fewest[dim], counts[dim] * 2 // 3)
    return Selection({dim: positions(dim, count) for dim, count in counts.items()})


def _stored_chunks(forecast: xr.Variable, layout: Layout) -> Mapping[Hashable, np.ndarray]:
    """The chunk of each position along each dimension; or nothing, if reading costs little."""
    if forecast.chunks is None or forecast.nbytes < SMALL_BYTES:
        return {}
    from xbride._engine.lazy import view_of  # dask.array is slow to import

    view = view_of(forecast)
    everything = Selection.everything(forecast.sizes)
    chunks = {}
    for dim in forecast.dims:
        stored = view.chunk_ids(dim, everything)
        ids = np.zeros(forecast.sizes[dim], int) if stored is None else stored.ids
        whole_maps = dim not in layout.places and np.ptp(ids) == 0
        # Where one plain file holds every start, each that is left out saves its own bytes.
        chunks[dim] = everything[dim] if whole_maps and dim == layout.case else ids
    return chunks


def _in_groups(groups: np.ndarray, count: int) -> np.ndarray:
    """Cases from the whole record. If they are few, they come from few of the groups."""
    if count >= groups.size:
        return np.arange(groups.size)
    labels = np.unique(groups)
    labels = labels[_spread(labels.size, max(1, count // CASES_IN_GROUP))]
    members = [np.flatnonzero(groups == label) for label in labels]
    return np.sort(
        np.concatenate([cases[_spread(cases.size, count // labels.size)] for cases in members])
    )


def _spread(size: int, count: int) -> np.ndarray:
    """The middles of `count` equal parts."""
    return np.unique(((np.arange(count) + 0.5) * size / count).astype(int))


def _mirrored(size: int, count: int) -> np.ndarray:
    """Positions that a mirror, or half a turn, maps onto themselves."""
    if count >= size:
        return np.arange(size)
    if count < 4:
        return _spread(size, count)
    half = size // 2
    quarter = _spread((half + 1) // 2, count // 4)
    first_half = np.concatenate([quarter, half - 1 - quarter])
    mirrored = np.concatenate([first_half, size - 1 - first_half])
    return np.union1d(mirrored, (mirrored - half) % size)  # which adds some only if `size` is odd
