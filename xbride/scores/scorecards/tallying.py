"""`xbride.tally`: every variable of several systems, as sums by start, lead, level and region."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import xarray as xr

from xbride._engine.progress import with_progress
from xbride.inference.cases.labels import By
from xbride.inference.cases.options import Weights
from xbride.meaning.options import Operator, Period, Quantiles, Threshold
from xbride.scores.scorecards.contents import checked_scores, tallied_options
from xbride.scores.scorecards.job import Job, with_climates
from xbride.scores.scorecards.joining import joined
from xbride.scores.scorecards.regions import Regions
from xbride.scores.scorecards.subjects import Events, Labelled, Subject, Variables, subjects

Stretch = tuple[float, float]  # of the whole work, from 0 to 1


class Compute(Protocol):
    def __call__(self, dataset: xr.Dataset, /, stretch: Stretch) -> xr.Dataset:
        """Make a lazy Dataset real. The `stretch` is for showing progress."""


def tally(
    systems: Mapping[str, Labelled | str] | Labelled,
    observed: Labelled,
    *,
    scores: Sequence[str] | str | None = None,
    regions: Regions = None,
    variables: Variables = None,
    threshold: Threshold | Mapping[str, Threshold] | None = None,
    quantile: Quantiles | Mapping[str, Quantiles] | None = None,
    op: Operator | Mapping[str, Operator] | None = None,
    anomalies: bool | Mapping[str, bool] = False,
    detrend: bool | Mapping[str, bool] = False,
    plain: bool | Mapping[str, bool] = False,
    by: By = None,
    window: int | None = None,
    climatology: Period | None = None,
    bins: int | Sequence[float] | None = None,
    weights: Weights = None,
    climate: Labelled | None = None,
    climate_by: By = None,
    observed_quantiles: bool | Mapping[str, bool] = False,
    neighbourhood: int | None = None,
    calibrate: bool | Mapping[str, bool] = False,
    **options: Any,
) -> xr.Dataset:
    """Sums for each system, variable, level, region, start and lead, for `scorecard` and `merge`.

    It pairs each variable that all share, and counts the cases that all systems have. The forecasts
    are read now, and once, however many scores and regions there are.

    Args:
        systems: By name, each a Dataset of forecasts of any kind, on the same points. Or the word
            `"persistence"`; or `"climate"`, for the mean of `climate`.
        observed: The observations of those variables, by time.
        scores: Any of those of `xbride.verify`; or single measures, such as `"rmse"`, `"ets"` and
            `"kge"`. By default the CRPS, the RMSE and the spread; and with an event the Brier
            score. `"acc"` needs `climate`.
        regions: By name, each a box `(south, north, west, east)` or a mask. They may overlap. Or a
            map of labels, or WeatherBench's names, such as `"europe"`. By default `globe`, `north`,
            `tropics` and `south`, parted at 20°; or `all`, for data that are not global.
        variables: Only these. A dict also gives their observed names. `"wind_speed"` and
            `"wind_vector"`, or `"10m_wind_speed"` and the like, are made from the components.
        threshold: As in `events`, like `quantile`, `op`, `by`, `window` and `climatology`. A dict
            gives each variable its own, and no event to those that it leaves out.
        anomalies: Score what `anomalies` gives, with `detrend`, `plain`, `by`, `window` and
            `climatology`. Like quantiles, they cost another pass.
        bins: For the Brier score's components: a count or edges. By default there are 10.
        weights: Of the places. By default the area of each cell of a grid.
        climate: Observations of other years, or a ready climatology by day of the year and hour.
            Skill, anomalies and quantiles then go by it. By default skill goes by all the years
            of `observed`.
        climate_by: Strata of the starts, to fit each place's climate to the tallied cases alone.
            `[]` is one for all.
        observed_quantiles: As in `events`, like `neighbourhood`.
        calibrate: Score what `calibrate` gives for each system. It costs another pass.
        **options: Those of the scores, such as `levels`; and those of `xbride.pair`, such as
            `regrid` and `leads`, where a dict goes by variable, as in `accumulated={"tp": True}`.

    Examples:
        >>> import xbride
        >>> new, observed = xbride.datasets.hindcast()
        >>> sums = xbride.tally({"new": new, "old": new + 1}, observed)
        >>> card = sums.bride.scorecard(reference="old")
        >>> card.crps_diff.dims
        ('system', 'variable', 'region', 'lead')
    """
    events = Events(
        threshold,
        quantile,
        op,
        by,
        window,
        climatology,
        anomalies,
        detrend,
        plain,
        observed_quantiles,
        calibrate,
        neighbourhood,
    )
    of_scores = {name: options.pop(name) for name in tallied_options() if name in options}
    of_scores = {
        name: value for name, value in {**of_scores, "bins": bins}.items() if value is not None
    }
    job = Job(checked_scores(scores, events.are_given), regions, weights, climate_by, of_scores)
    listed = subjects(systems, observed, variables, events, options, climate)
    return tallied(job, job.served(listed))


def tallied(job: Job, variables: Sequence[Subject], compute: Compute = with_progress) -> xr.Dataset:
    parts = []
    for i, subject in enumerate(variables):
        end = (i + 1) / len(variables)
        sums = job.sums(subject, partial(compute, stretch=(i / len(variables), end)))
        subject.require_cases(sums)
        quietly = partial(compute, stretch=(end, end))
        climates = job.climates(job.local_climates(subject), sums, quietly)
        parts.append(with_climates(sums, climates))
    return joined(parts, [repr(subject.name) for subject in variables])
