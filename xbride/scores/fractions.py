"""The fractions skill score, which says at what scale a forecast of an event becomes useful."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xbride._engine.mapping import as_lazy
from xbride.events.neighbourhoods import Axis, as_shares, axes_of, checked_width, fractions
from xbride.inference.cases.call import Call
from xbride.inference.cases.case_values import CaseValues
from xbride.inference.cases.readers import MeansReader, Term
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.episodes import base_rate, episodes, limited_to, on_base_rate
from xbride.inference.statistics.estimates import Estimate
from xbride.inference.statistics.means import each_mean, means
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Statistic,
    Tables,
    cases_in,
    second_pass,
    side_by_side,
    with_variance,
)
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import joined
from xbride.meaning.conventions.titles import Leads
from xbride.scores.score import Flag, Measure, Score, Terms

QUANTITIES = {
    "fss": Quantity("fractions skill score"),
    "fss_useful": Quantity("fractions skill score that counts as useful"),
}
USUAL_WINDOWS = (1, 3, 5, 11, 21, 41, 81)
MOST_AT_ONCE = 2**24  # cases times windows in memory. The fractions of more are made in parts


def terms(call: Call, *, windows: int | Sequence[int] | None = None) -> Terms:
    request = call.of_probabilities()
    sample = request.sample
    axes = axes_of(sample.labels, sample.sizes, "fss")
    if windows is None:
        windows = [width for width in USUAL_WINDOWS if all(width <= axis.size for axis in axes)]
    listed = np.ravel(windows).tolist() or [windows]
    widths = sorted({checked_width(width, axes, "windows") for width in listed})

    # Both sides, and all the systems of a comparison, leave the same points out of their squares.
    ((p, y),) = sample.pairs
    if p.size * len(widths) > MOST_AT_ONCE:
        p, y = as_lazy(p), as_lazy(y)
    rivals = [rival.variable for rival in call.rivals if isinstance(rival, xr.DataArray)]
    of_forecast, of_observed = sample.encodings[0]
    sides = as_shares(p, of_forecast, [y, *rivals]), as_shares(y, of_observed, [p, *rivals])
    added = [each for shares in sides for each in fractions(shares, axes, widths)]
    request = replace(request, sample=replace(sample, added=tuple(added)))
    request = request.reading(_Squares, binned=1, counts=(2 * len(widths),))

    about = {"long_name": "window", "units": "1", "comment": "points along a side of the square"}
    labels = ("window", widths, about) if np.ndim(windows) else ((), widths[0], about)
    return Terms(request, levels=tuple(widths), attrs=_spacing(axes), coords={"window": labels})


def _spacing(axes: Sequence[Axis]) -> dict[str, float | str]:
    """Describe the grid's cells, if they are square."""
    rows, columns = axes
    if rows.step is None or columns.step is None or not np.isclose(rows.step, columns.step, 0.02):
        return {}
    if rows.units == "m":
        return {"grid_spacing": rows.step / 1000, "grid_units": "km"}
    return {"grid_spacing": rows.step, "grid_units": rows.units}


@dataclass(frozen=True)
class _Squares(MeansReader):
    """The added blocks are the forecast's fractions for each window, and then the observed ones."""

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Term | CaseValues]:
        (at_points,) = self.forecasts(edges, blocks)
        present = at_points.present
        added = self.added(blocks)[: self.counts[0]]
        f, o = np.split(np.stack(np.broadcast_arrays(*added, present)[:-1]), 2)
        values = np.concatenate([2 * f * o, f * f + o * o], dtype=float)
        if not present.all():
            values *= present
        return [at_points, CaseValues(np.moveaxis(values, 0, -1), present)]


@dataclass(frozen=True)
class Fractions:
    """Its tables are the outcomes', and the means of 2fo and then f² + o² for each window.

    Its series are each window's score, and then the base rate.
    """

    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        parts = [[None, _fss(self, tables).influences[1]], [on_base_rate(tables[0]), None]]
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        fss = _fss(self, tables).value
        of_rate = sampling.variance[..., -1]
        results = with_variance("fss", fss, sampling.variance[..., :-1])
        results |= with_variance("fss_useful", (1 + base_rate(tables[0])) / 2, of_rate / 4)
        if self.confidence is not None:
            count = episodes(tables[0], of_rate)
            t = intervals.critical_value(self.confidence, limited_to(count, sampling).dof)
            # A few episodes may show no overlap at all, and so no variance.
            cases = intervals.equivalent_cases(fss, results["fss_var"], count[..., None])
            limits = intervals.wilson(fss, cases, t[..., None])
            for name, limit, end in zip(("fss_lower", "fss_upper"), limits, (0, 1), strict=True):
                results[name] = np.where(np.isnan(limit), end + 0 * fss, limit)
        return results | {"n": cases_in(tables[0])}


def _fss(statistic: Statistic, tables: Tables) -> Estimate:
    overlap, total = np.split(means(tables[1]), 2, -1)
    on_overlap, on_total = np.split(each_mean(tables[1]), 2, -1)
    fss = np.minimum(overlap / total, 1)
    influence = (on_overlap - fss[..., None, :] * on_total) / total[..., None, :]
    return Estimate(fss, {1: influence})


def _smallest_useful_scale(area: xr.Dataset) -> list[str]:
    """Name it for each lead. A window counts only if all the wider ones are useful too."""
    area = area if "window" in area.dims else area.expand_dims("window")
    windows = area["window"].values
    lead = roles.find_dim(area, roles.LEAD)

    def smallest(name: str) -> list[int]:
        """By lead, a position among the windows; or one beyond them, if none is useful."""
        is_useful = (area[name] >= area["fss_useful"]).transpose(..., "window").values
        run = np.logical_and.accumulate(is_useful.reshape(-1, windows.size)[:, ::-1], -1)
        return (windows.size - run.sum(-1)).tolist()

    def points(position: int) -> str:
        return f"over {windows[-1]}" if position == windows.size else str(windows[position])

    def scale(estimate: int, least: int, most: int) -> str:
        asides = []
        if "grid_spacing" in area.attrs:
            length = windows[min(estimate, windows.size - 1)] * area.attrs["grid_spacing"]
            asides.append(f"{length:.3g} {area.attrs['grid_units']}")
        if least != most:
            asides.append(f"by the interval, {points(least)} to {points(most)}")
        text = f"{points(estimate)} point{'s' * (points(estimate) != '1')}"
        return f"{text} ({'; '.join(asides)})" if asides else text

    is_known = np.ravel(area["fss"].notnull().any("window"))
    by_lead = zip(*map(smallest, ("fss", "fss_upper", "fss_lower")), strict=True)
    leads_of: dict[tuple[int, ...], list[int]] = {}
    for position, scales in enumerate(by_lead):
        if is_known[position]:
            leads_of.setdefault(scales, []).append(position)
    parts = []
    for scales, positions in leads_of.items():
        when = f" at {Leads.of(area[lead]).named(positions)}" if is_known.size > 1 else ""
        parts.append(scale(*scales) + when)
    if not parts:
        return []
    return [
        "The smallest useful scale, at which the fractions skill score reaches 0.5 and half the "
        f"base rate, is {joined(parts)}."
    ]


FSS = Score(
    name="fss",
    of_events=True,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: Fractions(given.confidence),
    measures=(Measure("fss", "FSS", _fss, better="higher", largest=1),),
    tables=("fss_bins", "fss_sums"),
    along="window",
    details=("fss_useful",),
    printed=(("fss_useful",),),
    mapped=("fss",),
    rests_on_episodes=True,
    needs_neighbours=True,
    finding=_smallest_useful_scale,
    flags=(
        Flag(
            "windows",
            "POINTS",
            "The sides of the squares of the fractions skill score.  [default: 1, 3, ..., 81]",
        ),
    ),
)
