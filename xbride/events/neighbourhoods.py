"""Probabilities averaged over the square of points around each point of a grid."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xbride._engine.mapping import Derived, elementwise
from xbride._engine.selections import RecipeSelection, Selection
from xbride._engine.workspace import Workspace
from xbride._kernels.neighbourhoods import square_means
from xbride.inference.cases.readers import WHOLE_RANGE, Encoding, require_probabilities
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.cells import BREAK
from xbride.meaning.conventions.plane import Plane, places_of


@dataclass(frozen=True)
class Axis:
    """One dimension of a grid, with the usual `step` between its labels, if they have units."""

    dim: Hashable
    size: int
    wraps: bool = False
    step: float | None = None
    units: str = ""

    @classmethod
    def of(cls, labels: xr.Dataset, dim: Hashable, size: int, option: str) -> "Axis":
        if dim not in labels.coords or labels[dim].dtype.kind not in "fiu" or size < 2:
            return cls(dim, size)
        coord = labels[dim]
        role = roles.role_of(labels, dim)
        is_longitude = (
            role is roles.LONGITUDE or coord.attrs.get("standard_name") == "grid_longitude"
        )
        steps = np.diff(coord.values.astype(float))
        steps = (steps + 180) % 360 - 180 if is_longitude else steps
        steps = steps * np.sign(steps[0])
        before, after = steps[:-1], steps[1:]
        if (
            steps.min() <= 0
            or (np.maximum(before, after) > BREAK * np.minimum(before, after)).any()
        ):
            raise ValueError(
                f"{option} needs neighbours along {dim!r}, but its labels are out of order or have "
                "a gap. Sort them, and select no points until afterwards."
            )
        step = float(np.median(steps))
        seam = 360 - steps.sum() if is_longitude else np.inf
        if seam < step / 2:
            raise ValueError(f"{dim!r} goes round the globe and repeats a meridian. Drop that one.")
        units = "degrees" if role is not None else str(coord.attrs.get("units", ""))
        return cls(dim, size, bool(seam < 1.5 * step), step if units else None, units)

    def around(self, positions: np.ndarray, width: int) -> np.ndarray:
        """Return all the positions in the squares about these."""
        reach = width // 2
        marked = np.zeros(self.size, int)
        marked[positions] = 1
        padded = np.pad(marked, reach, "wrap" if self.wraps else "constant")
        return np.flatnonzero(np.convolve(padded, np.ones(width, int), "valid"))

    def ends(
        self, positions: np.ndarray, read: np.ndarray, width: int, only_whole: bool
    ) -> np.ndarray:
        """Return where the squares about some `positions` begin and end, among those `read`."""
        ends = positions[:, None] + [-(width // 2), width // 2 + 1]
        if self.wraps:
            firsts = np.searchsorted(read, ends[:, 0] % self.size)
            return firsts[:, None] + [0, width]
        if only_whole:
            ends[(ends[:, 0] < 0) | (ends[:, 1] > self.size)] = 0
        return np.searchsorted(read, ends)


def axes_of(labels: xr.Dataset, sizes: dict[Hashable, int], option: str) -> tuple[Axis, Axis]:
    """Return the rows and the columns of the grid that an `option` needs."""
    blank = labels.assign(_=(list(sizes), np.broadcast_to(0, list(sizes.values()))))
    plane = Plane.of(blank)
    dims = places_of(blank) if plane is None else plane.dims
    if len(dims) != 2:
        raise ValueError(
            f"{option} needs a grid of rows and columns, but the data have {roles.listed(sizes)}. "
            "Name the grid's dimensions 'y' and 'x'; or for stations, leave it out."
        )
    rows, columns = (Axis.of(labels, dim, sizes[dim], option) for dim in dims)
    return rows, columns


def checked_width(width: Any, axes: Sequence[Axis], option: str) -> int:
    """Return the side of a square, which has a middle point and fits the grid."""
    if not (isinstance(width, int | float | np.number) and width > 0 and float(width) % 2 == 1):
        raise ValueError(
            f"{option}={width!r} must count the points along a square's side, and be odd so that "
            "the square has a middle. Pass a number such as 1, 5 or 11."
        )
    narrowest = min(axes, key=lambda axis: axis.size)
    if width > narrowest.size:
        raise ValueError(
            f"{option}={width:g} is wider than the {narrowest.size} points along "
            f"{narrowest.dim!r}. Pass at most so many."
        )
    return int(width)


def as_shares(
    values: xr.Variable, encoding: Encoding, others: Sequence[xr.Variable]
) -> xr.Variable:
    """Return checked probabilities in [0, 1], which are missing wherever the `others` are."""
    return elementwise(partial(_shares, encoding), np.float64, values, *others)


def _shares(encoding: Encoding, values: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """A fill value must be found now, as a mean could hide it."""
    shares = encoding.read(values, WHOLE_RANGE)
    require_probabilities(encoding, shares)
    for other in others:
        shares = np.where(np.isnan(other), np.nan, shares)
    return shares


def averaged(shares: xr.Variable, axes: Sequence[Axis], width: int) -> xr.Variable:
    """Return the mean of the points that each square has. A missing point stays missing."""
    (means,) = _Squares(shares, axes, [width], np.float64, only_whole=False).on([shares], "squares")
    return elementwise(_where_known, np.float64, means, shares)


def _where_known(means: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(shares), np.nan, means)


def fractions(
    shares: xr.Variable, axes: Sequence[Axis], widths: Sequence[int]
) -> list[xr.Variable]:
    """Return the means for each width, with 0 for the squares that reach beyond the grid."""
    return _Squares(shares, axes, widths, np.float32, only_whole=True).on([shares], "fractions")


class _Squares(Derived):
    """A selection reads the points around it too, so squares cross the chunks."""

    def __init__(
        self,
        shares: xr.Variable,
        axes: Sequence[Axis],
        widths: Sequence[int],
        dtype: DTypeLike,
        only_whole: bool,
    ) -> None:
        self.axes = axes
        self.widths = widths
        self.only_whole = only_whole
        sizes = dict(shares.sizes)
        identity = repr((axes, widths, only_whole))
        super().__init__(identity, sizes, [(sizes, dtype)] * len(widths))

    def reads(self, selection: RecipeSelection) -> Selection:
        widest = max(self.widths)
        around = {axis.dim: axis.around(selection[axis.dim], widest) for axis in self.axes}
        return Selection(selection | around)

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        read = self.reads(selection)
        block = blocks[0].transpose(..., *(axis.dim for axis in self.axes))
        rows, columns = (
            np.array(
                [
                    axis.ends(selection[axis.dim], read[axis.dim], width, self.only_whole)
                    for width in self.widths
                ]
            )
            for axis in self.axes
        )
        means = square_means(block.data, rows, columns, self.outputs[0][1])
        made = [xr.Variable(block.dims, each) for each in np.moveaxis(means, -3, 0)]
        return self.arranged(made, selection)
