"""The pass that sums the cases by fold and season, and the fits that follow from its sums."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.memory import require_memory
from xbride._engine.plans import Input
from xbride._engine.reduction import Arrays, Output, Reduction, of_points
from xbride._kernels.calibration import sums_by_fold
from xbride.calibrating.folds import FOLD, Folds, starts_of
from xbride.calibrating.forms import Form
from xbride.calibrating.method import Known, Method
from xbride.core import reduce
from xbride.events.sides import MEMBER
from xbride.inference.cases.alignment import shared_coords
from xbride.inference.cases.fixed_rates import FixedRates
from xbride.inference.cases.labels import By, as_list, codes_of, group_labels, joint_codes
from xbride.inference.cases.sample import Dims
from xbride.inference.climates.calendar import parts_of
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import Event
from xbride.meaning.conventions.messages import joined
from xbride.meaning.conventions.plane import places_of

COEFFICIENT = "coefficient"
FEWEST_CASES = 3  # of a season, that a fit can learn from
_OF_SUMS = ("_season", "_term")


@dataclass(frozen=True)
class Fitting:
    """The cases that a calibration is fitted to, and how they are divided.

    `sizes` are those of the starts. `seasons` are the labels of the groups that `by` names.
    """

    form: Form
    observed: xr.DataArray
    labels: xr.Dataset
    sizes: Mapping[Hashable, int]
    folds: Folds
    by: Sequence[str | xr.DataArray]
    seasons: Sequence[xr.DataArray]

    @classmethod
    def of(cls, form: Form, observed: xr.DataArray, by: By, dim: Dims | None) -> "Fitting":
        observed = form.observed(observed)
        values = form.values
        labels = shared_coords({"forecast": values, "observed": observed})
        step = roles.time_like(values, values.dims) or "time"
        dims = roles.require_dims([values], dim or roles.with_hindcast_years(values, step))
        roles.require_dims([observed], dims)
        sizes = {name: values.sizes[name] for name in dims}
        folds = Folds.of(labels, sizes, observed.attrs)
        if folds.learns.sum(dims).min() < FEWEST_CASES:
            raise ValueError(
                f"{math.prod(sizes.values())} starts are too few to calibrate by: without its own "
                f"block, and those that overlap it, a case needs {FEWEST_CASES} others. Use a "
                "longer record."
            )
        groups = _suited_seasons(labels, sizes, folds, observed) if by is None else as_list(by)
        seasons = group_labels(groups, labels, dims)
        if _share_served(seasons, folds) < 0.5:
            raise ValueError(
                f"by= leaves most cases under {FEWEST_CASES} others to learn from, outside their "
                "own block. Use wider groups, or leave it out."
            )
        return cls(form, observed, labels, sizes, folds, groups, seasons)

    @property
    def method(self) -> Method:
        return self.form.method(self.observed)

    @property
    def places(self) -> dict[Hashable, int]:
        sides = self.form.values, self.observed
        places = {dim: side.sizes[dim] for side in sides for dim in places_of(side)}
        return {dim: size for dim, size in places.items() if dim not in (*self.sizes, MEMBER)}

    def __str__(self) -> str:
        groups = [str(each.name) for each in self.seasons]
        return f"{self.method.name} regression by {joined(['place', *groups])}"

    def fitted(self) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the coefficients of each fold, and the cases behind the last. Both stay lazy."""
        season_labels = {each.name: codes_of(each)[1] for each in self.seasons}
        cells = {str(dim): size for dim, size in self.places.items()}
        cells |= {str(name): each.size for name, each in season_labels.items()}
        method = self.method
        sums = self._sums(math.prod(each.size for each in season_labels.values()))
        of_one_fit = math.prod(cells.values()) * sums.sizes["_term"]
        require_memory(
            16 * of_one_fit * sums.sizes[FOLD],
            "That is for the sums of one lead. Calibrate a region at a time, or use wider by=.",
        )
        dtype = np.result_type(self.form.values.dtype, np.float32)
        reduction = Reduction(
            "fit",
            chunk=partial(_fitted, method, len(self.places), tuple(cells.values())),
            outputs={
                "coefficients": Output(dtype, cells | {COEFFICIENT: len(method.coefficients)}),
                "n": Output(np.int32, cells),
            },
            state_size=of_one_fit,
        )
        inputs = [Input(sums, (*self.places, *_OF_SUMS), from_earlier_pass=True)]
        found = reduce(reduction, [*inputs, *self._known(sums.sizes["_season"])], [])

        count = found["n"].isel({FOLD: -1})
        is_observed = count.sum(list(season_labels)) > 0
        coords = self.labels.drop_dims(list(self.sizes), errors="ignore").coords
        coords = coords.assign(season_labels)
        folds = {FOLD: np.arange(sums.sizes[FOLD])}
        coefficients = xr.DataArray(found["coefficients"].where(is_observed), coords.assign(folds))
        return coefficients, xr.DataArray(count, coords)

    def _sums(self, seasons: int) -> xr.Variable:
        method = self.method
        folds = self.folds.learns.sizes[FOLD]
        sizes = {FOLD: folds, "_season": seasons, "_term": method.term_count}
        reduction = Reduction(
            "calibration",
            chunk=partial(_summed, method, seasons),
            outputs={"sums": Output(sizes=sizes)},
            state_size=math.prod(sizes.values()),
            case_size=3 * method.term_count,
        )
        inputs = [
            Input(self.form.values.variable, (MEMBER,)),
            Input(self.observed.variable),
            Input(joint_codes(self.seasons).astype(np.int32)),
            Input(self.folds.learns, (FOLD,)),
        ]
        return reduce(reduction, inputs, list(self.sizes))["sums"]

    def _known(self, seasons: int) -> list[Input]:
        """Return what is `Known`, in its order."""
        folds = self.folds
        in_season = joint_codes(self.seasons) == xr.Variable("_season", np.arange(seasons))
        learned = (in_season & folds.learns).sum(list(self.sizes))
        left_out = (in_season & ~folds.learns).sum(list(self.sizes)) / learned.clip(1)
        known = folds.distinct, folds.independent, left_out, self._fixed_mean()
        return [Input(each + 0 * left_out, ("_season",)) for each in known]

    def _fixed_mean(self) -> xr.Variable:
        """Quantiles of these very cases fix each season's base rate, and anomalies its mean."""
        fixed = FixedRates.of(self.observed)
        if fixed is None or fixed.share(self.labels, self.sizes, joint_codes(self.seasons)) < 0.5:
            return xr.Variable((), np.nan)
        return xr.Variable((), 0.0) if Event.of(self.observed.attrs) is None else fixed.rates[0]


def _suited_seasons(
    labels: xr.Dataset, sizes: Mapping[Hashable, int], folds: Folds, observed: xr.DataArray
) -> list[str | xr.DataArray]:
    """Choose the groups of any quantiles or anomalies; else the month and the hour of the start.

    A record of under two years cannot tell a month from its weather. Nor can two years whose
    climate is their own, as each month then mirrors that of the other year.
    """
    fixed = FixedRates.of(observed)
    starts = starts_of(labels, sizes)
    parts = parts_of(starts, "month")
    by_date = [f"{starts.name}.{part}" for part in parts]
    choices = [list(fixed.by)] if fixed is not None and fixed.by and fixed.window is None else []
    has_two_years = bool(parts) and (starts.max() - starts.min()).dt.days > 700
    is_mirrored = fixed is not None and fixed.window is not None
    if parts and (folds.in_years or (has_two_years and not is_mirrored)):
        choices.append(by_date)
    for names in [*choices, by_date[1:]]:
        if _share_served(group_labels(names, labels, list(sizes)), folds) >= 0.9:
            return list(names)
    return []


def _share_served(seasons: Sequence[xr.DataArray], folds: Folds) -> float:
    """Return the share of the cases whose fit has enough others of their season."""
    codes = joint_codes(seasons) + 0 * folds.of_cases
    starts = list(folds.of_cases.dims)
    served = 0.0
    for code in np.unique(codes):
        is_enough = (folds.learns & (codes == code)).sum(starts) >= FEWEST_CASES
        served += float((is_enough.isel({FOLD: folds.of_cases}) & (codes == code)).mean())
    return served


def _summed(method: Method, count: int, blocks: Arrays) -> Arrays:
    values, y, seasons, learns = blocks
    predictors = method.predictors(values)
    terms = np.moveaxis(np.stack(method.terms(predictors, y), dtype=float), 0, -1)
    seasons = np.where(np.isfinite(predictors[0] + y), seasons, np.int32(-1))
    return [sums_by_fold(terms, seasons, learns, count)]


def _fitted(method: Method, place_axes: int, cells: tuple[int, ...], blocks: Arrays) -> Arrays:
    sums = of_points(blocks[0], place_axes + 2)
    points = sums.shape[: -place_axes - 2]
    sums = sums.reshape(*points, -1, *sums.shape[-2:])
    sums = np.ascontiguousarray(np.moveaxis(sums, -1, 0))
    known = Known(*(of_points(block, 1)[..., None, :] for block in blocks[1:]))
    coefficients = np.stack(method.fitted(sums * known.distinct, known), -1)
    return [coefficients.reshape(*points, *cells, -1), method.cases(sums).reshape(*points, *cells)]
