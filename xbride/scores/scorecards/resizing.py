"""The tallies of an ensemble that has grown, as if its earlier starts had missing members."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from xbride.inference.statistics.means import FIRST, shapes
from xbride.scores.scorecards.contents import LEFT_OUT, SIZES

_DIMS = ["variable", "system"]

Resize = Callable[[np.ndarray, int, int], np.ndarray]  # of sums, from a size and to another


def of_largest_ensembles(tallies: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Bring each system's tables of each variable to the most members that any tally has."""
    having = [tally[list(SIZES)].reset_coords(drop=True) for tally in tallies if "ranks" in tally]
    sizes = xr.concat(having, "tally", join="outer", fill_value=0)
    largest = sizes.max("tally")
    return [_resized(tally, largest) if "ranks" in tally else tally for tally in tallies]


def _resized(tally: xr.Dataset, largest: xr.Dataset) -> xr.Dataset:
    wanted = largest.sel({dim: tally[dim].values for dim in _DIMS}).transpose(*_DIMS)
    before = tally.variables["stand_ins"].transpose(*_DIMS).values
    after = wanted["stand_ins"].values
    grown = np.argwhere((before > 0) & (after > before))
    if not grown.size:
        return tally
    resized = tally.assign({name: wanted.variables[name] for name in ("stand_ins", "ranks")})
    for name in tally:
        if (resize := _RESIZES.get(str(name).removesuffix(LEFT_OUT))) is None:
            continue
        table = tally.variables[name].transpose(*_DIMS, ...)
        entry = table.dims[-1]
        stored = table.values
        sums = {
            (i, j): resize(stored[i, j, ..., FIRST:], before[i, j], after[i, j]) for i, j in grown
        }
        length = max(stored.shape[-1], *(FIRST + each.shape[-1] for each in sums.values()))
        resized = resized.reindex({entry: np.arange(length)}, fill_value=0)
        values = resized.variables[name].transpose(*table.dims).values.copy()
        for (i, j), each in sums.items():
            values[i, j, ..., FIRST : FIRST + each.shape[-1]] = each
        resized[name] = xr.Variable(table.dims, values).transpose(*tally[name].dims)
    return resized


def _gaps(sums: np.ndarray, before: int, after: int) -> np.ndarray:
    """The nearest members are repeated, as in the kernel."""
    nearest = (2 * np.arange(after) + 1) * before // (2 * after)
    return sums[..., [*nearest, *(before + nearest), 2 * before, 2 * before + 1]]


def _shares(sums: np.ndarray, before: int, after: int) -> np.ndarray:
    return sums[..., : before + 1] @ _overlaps(before + 1, after + 1)


def _scatter(sums: np.ndarray, before: int, after: int) -> np.ndarray:
    """Fewer ranks vary less in each shape. This is exact where no values tie."""
    count = shapes(before + 1).shape[1]
    of_ranks = _overlaps(before + 1, after + 1) @ shapes(after + 1)
    in_earlier_shapes = of_ranks.T @ shapes(before + 1) / (before + 1)
    covariance = sums[..., : count**2].reshape(*sums.shape[:-1], count, count)
    untied = of_ranks.T @ of_ranks / (before + 1)
    rest = untied - in_earlier_shapes @ in_earlier_shapes.T
    cases = np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] / count
    scatter = in_earlier_shapes @ covariance @ in_earlier_shapes.T + cases * rest
    return scatter.reshape(*sums.shape[:-1], -1)


def _overlaps(before: int, after: int) -> np.ndarray:
    """Return the share of each of so many ranks that falls in each of more."""
    edges = np.arange(after + 1) * before / after - np.arange(before)[:, None]
    return np.diff(np.clip(edges, 0, 1))


_RESIZES: dict[str, Resize] = {"crps_gaps": _gaps, "rank_shares": _shares, "rank_scatter": _scatter}
