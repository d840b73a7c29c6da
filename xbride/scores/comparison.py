"""Comparing two forecast systems on the cases that both have. `differences.py` has the formulas."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride._engine.plans import Plan
from xbride._engine.running import carried_out
from xbride.inference.cases.alignment import Data, as_dataarray, shared_coords
from xbride.inference.cases.call import Call
from xbride.inference.cases.fit_errors import FitErrors, of_difference
from xbride.inference.cases.options import (
    Estimators,
    Shared,
    checked_confidence,
    checked_estimators,
)
from xbride.inference.cases.readers import WHOLE_RANGE
from xbride.inference.cases.sample import Bins, Dims, Sample
from xbride.inference.cases.systems import noise_of, side_by_side_sample
from xbride.inference.cases.value_terms import ValuesReader
from xbride.inference.estimation import Estimation
from xbride.inference.statistics.statistic import Statistic
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import Event
from xbride.meaning.conventions.periods import LONGEST
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.conventions.roles import ENSEMBLE_SIZE, NARROWING, find_pair
from xbride.meaning.forecasts.finding import DISTRIBUTION
from xbride.meaning.options import Quantiles, Threshold
from xbride.scores.decomposition import BRIER, spelled_out, with_estimators
from xbride.scores.differences import Differences, WithComponents, quantities_of
from xbride.scores.registry import require_used, score_named
from xbride.scores.score import Score, Terms


@spelled_out()
def compare(
    forecast: Data | xr.Dataset,
    reference: Data | xr.Dataset,
    observed: Data | xr.Dataset,
    dim: Dims = "time",
    *,
    score: str = "brier",
    bins: Bins | None = None,
    estimator: Estimators = "traditional",
    confidence: float | None = None,
    above: Threshold | None = None,
    below: Threshold | None = None,
    levels: Quantiles | None = None,
    climate: xr.DataArray | xr.Dataset | None = None,
    **options: Unpack[Shared],
) -> xr.Dataset:
    """Paired differences of two forecasts, on the cases that both have.

    A negative `brier_diff` or `rel_diff`, or a positive `res_diff` or `skill`, favours `forecast`.
    The p-values are two-sided. For independent cases `brier_diff_pvalue` is the Diebold-Mariano
    test with the correction of Harvey, Leybourne and Newbold. The tests of `rel_diff` and
    `res_diff` take the corrected estimates and a jackknife, whichever `estimator` is reported.

    Args:
        forecast: Probabilities; or the Dataset from `events`, which knows each case's members.
        reference: The probabilities to beat. A number or a map serves as a climatology. A run by
            time alone, such as an uninitialised one, is looked up at each valid time.
        observed: Outcomes.
        dim: The dimensions of the cases.
        score: The name of any score, as in `xbride.verify`. Those of values, such as `"crps"` and
            `"errors"`, take forecasts of any kind and observed values.
        bins: By default the score's own, which is 10 for the Brier score.
        above: An option of the score's own call, like `below`, `levels` and any other that it has.
            By default the `levels` are those that both systems have.
        climate: For `"acc"`, as in `ds.bride.acc`.
        ensemble_size: The forecast's, or a tuple of both systems'. By default that of `events`.

    Returns:
        `brier_diff`, `rel_diff`, `res_diff` (forecast minus reference) and `skill`
        (1 - brier / reference's brier), each with `_var` and `_pvalue`; and `n`. Any other score
        gives `<name>_diff` for each of its measures, such as `crps_diff` or `rmse_diff`, and the
        `skill` by the main one; for the errors that is by their squares. Where the ensemble
        sizes are known, the Brier score, RPS, CRPS and RMSE also have `<score>_fair_diff` and
        `skill_fair`, which do not favour the larger ensemble.

    References:
        Diebold and Mariano (1995), and Harvey, Leybourne and Newbold (1997).

    Examples:
        >>> import xbride
        >>> result = xbride.compare([0.1, 0.2, 0.9, 0.8], 0.5, [0, 0, 1, 1])
        >>> round(float(result.brier_diff), 3), round(float(result.skill), 3)
        (-0.225, 0.9)
    """
    if climate is not None:
        observed = _with_climate(score_named(score), forecast, observed, climate)
    comparison = plan(
        forecast,
        reference,
        observed,
        dim,
        score=score,
        bins=bins,
        estimator=estimator,
        confidence=confidence,
        above=above,
        below=below,
        levels=levels,
        **options,
    )
    return carried_out(comparison)


def _with_climate(record: Score, forecast: Any, observed: Any, climate: Any) -> xr.DataArray:
    from xbride.pairing.observations import with_climate  # which other calls need not load

    if not record.needs_climate:
        raise ValueError(f"climate= has no effect on {record.name}. Drop it, or pass score='acc'.")
    if isinstance(forecast, xr.Dataset):
        forecast, _ = find_pair(forecast, None, None)
    if isinstance(observed, xr.Dataset):
        observed = observed["observed"]
    return with_climate(forecast, observed, climate)


def plan(
    forecast: Data | xr.Dataset,
    reference: Data | xr.Dataset,
    observed: Data | xr.Dataset,
    dim: Dims,
    *,
    score: str = "brier",
    estimator: Estimators = "traditional",
    confidence: float | None = None,
    means: Any = None,
    **options: Any,
) -> Plan[xr.Dataset]:
    """Plan `compare`. The `options` are the shared ones and the score's own.

    `means` are the climate's, for a score that needs them, if the caller has them.
    """
    record = score_named(score)
    checked_confidence(confidence)
    if isinstance(observed, xr.Dataset) and "observed" in observed:
        observed = observed["observed"]
    shared = {name: value for name, value in options.items() if name in Shared.__annotations__}
    own = {
        name: value for name, value in options.items() if name not in shared and value is not None
    }
    require_used([name for name in own if name not in ("bins", "member_dim")], [record])
    own = {name: value for name, value in own.items() if name in record.own_options}

    observed = as_dataarray(observed, "observed", dim)
    systems = _systems(forecast, reference, observed, dim, shared.pop("ensemble_size", None))
    terms = _terms(record, systems, observed, dim, shared, own, means)
    samples = [each.request.sample for each in terms]
    members = [system.members(sample) for system, sample in zip(systems, samples, strict=True)]
    is_calibrated = any(roles.CALIBRATED in system.forecast.attrs for system in systems)
    is_fair = any(measure.fair for measure in record.measures) and not is_calibrated
    if is_fair and record.of_events:
        samples = _with_both_sizes(systems, samples)
        is_fair = bool(samples[0].ensemble_sizes)

    ours, theirs = (record.statistic(each.parameters()) for each in terms)
    samples = [_with_needed_tables(record, ours, sample) for sample in samples]
    edges = [each.edges for each in terms]
    differences = Differences(
        measures=record.measures,
        headline=record.main.name,
        statistics=(ours, theirs),
        count=len(samples[0].reader.table_shapes(edges[0])),
        confidence=confidence,
        fair=is_fair,
        guarded=is_fair and record.of_events,
        on_episodes=record.rests_on_episodes,
    )
    if differences.guarded:
        samples.append(noise_of(samples[0], samples[1], (systems[0].assumed, systems[1].assumed)))
        edges.append(WHOLE_RANGE)
    statistic: Statistic = differences
    if record is BRIER:
        statistic = WithComponents(differences, checked_estimators(estimator))

    both = replace(
        side_by_side_sample(samples, edges),
        labels=_joint_labels(samples[:2]),
        fit_errors=of_difference(FitErrors.of(forecast), FitErrors.of(reference)),
    )
    request = replace(terms[0].request, sample=both)
    estimation = Estimation(
        statistic, request.dependence, WHOLE_RANGE, record.along, from_sums=False, compares=True
    )
    attrs = {
        "confidence": confidence,
        "score": score,
        "members": None if None in members else members,
    }
    result = request.result(
        estimation,
        "comparison",
        quantities_of(record),
        {**terms[0].attrs, **attrs},
        terms[0].coords,
    )
    if record is BRIER:
        return result.map(partial(with_estimators, estimator=estimator))
    return result.map(lambda done: done[list(done)])  # without the levels that no measure has


@dataclass(frozen=True)
class _System:
    """A forecast with its ensemble size, which is `assumed` if it is only the full ensemble's."""

    role: str
    forecast: xr.DataArray
    size: Any
    assumed: bool
    narrowing: xr.DataArray | None

    @property
    def is_distribution(self) -> bool:
        return DISTRIBUTION in self.forecast.attrs

    def members(self, sample: Sample) -> int | None:
        """A distribution has 0."""
        if sample.distributions:
            return sample.distributions[0].size
        return 0 if self.is_distribution else sample.members


def _systems(
    forecast: Any, reference: Any, observed: xr.DataArray, dim: Dims, ensemble_size: Any
) -> tuple[_System, _System]:
    def system(role: str, data: Any, size: Any) -> _System:
        narrowing = data.get(NARROWING) if isinstance(data, xr.Dataset) else None
        if isinstance(data, xr.Dataset) and "forecast" in data:
            size = data.get(ENSEMBLE_SIZE) if size is None else size
            data = data["forecast"].rename(role)
        elif isinstance(data, xr.Dataset):
            data, _ = find_pair(data, None, None)
        data = as_dataarray(data, role, dim)
        full = data.attrs.get("members")
        is_assumed = size is None and bool(full)
        return _System(role, data, full if size is None else size, is_assumed, narrowing)

    for_both = isinstance(ensemble_size, tuple) and len(ensemble_size) == 2
    sizes = ensemble_size if for_both else (ensemble_size, None)
    ours = system("forecast", forecast, sizes[0])
    theirs = system("reference", at_valid_times(reference, observed), sizes[1])
    if theirs.size is None and not for_both and ours.forecast.shape == theirs.forecast.shape:
        theirs = replace(theirs, size=ensemble_size)
    return ours, theirs


def at_valid_times(reference: Any, observed: xr.DataArray) -> Any:
    """Look up a reference that goes by time alone at the valid times of the forecast's cases."""
    if not isinstance(reference, xr.DataArray | xr.Dataset) or "valid_time" not in observed.coords:
        return reference
    valid = observed["valid_time"].reset_coords(drop=True)
    time = roles.time_like(reference, reference.dims)
    by_time = time in reference.indexes and roles.role_of(reference, time) is roles.TIME
    if (
        not by_time
        or roles.find_dim(reference, roles.LEAD)
        or set(valid.dims) & set(reference.dims)
    ):
        return reference
    its_observed = reference.get("observed") if isinstance(reference, xr.Dataset) else None
    days = [side.attrs.get(LONGEST) for side in (observed, its_observed) if side is not None]
    if len(days) == 2 and not np.isclose(days[0] or 0, days[1] or 0, rtol=0.15):
        raise ValueError(
            "The reference goes by time alone, and its values cover other periods than the "
            "forecast's. Average it over the same periods, and give both the same period=."
        )
    positions = reference.indexes[time].get_indexer(valid.values.ravel()).reshape(valid.shape)
    if (positions < 0).all():
        raise ValueError(f"The reference's {time!r} has none of the valid times. Check its labels.")

    def looked_up(array: xr.DataArray) -> xr.DataArray:
        values = combined(array.variable, [time], valid.sizes, Links.to(positions[..., None]))
        coords = {name: coord for name, coord in array.coords.items() if time not in coord.dims}
        return xr.DataArray(values, {**coords, **valid.coords}, name=array.name, attrs=array.attrs)

    if isinstance(reference, xr.DataArray):
        return looked_up(reference)
    variables = {name: looked_up(array) for name, array in reference.items() if time in array.dims}
    return xr.Dataset(variables, {"valid_time": valid.variable}, reference.attrs)


def _terms(
    record: Score,
    systems: tuple[_System, _System],
    observed: xr.DataArray,
    dim: Dims,
    shared: dict[str, Any],
    own: dict[str, Any],
    means: Any,
) -> list[Terms]:
    """The first has the call's weights and groups, and the units that the reference is given."""
    ours, theirs = systems
    reference = theirs.forecast
    if record.of_events:
        _require_one_event(ours.forecast, reference, observed)
        sizes = [{"ensemble_size": system.size} for system in systems]
    else:
        sizes = [{}, {}]
        observed = in_units_of(observed, ours.forecast, "The observations and the forecast")
        reference = in_units_of(reference, observed, "The reference and the observations")
    call = Call(
        ours.forecast, observed, dim, shared | sizes[0], ours.role, [reference], ours.narrowing
    )
    first = record.terms(replace(call, climate=means), **own)
    dims = [dim for dim in first.request.sample.dims if dim in (*reference.dims, *observed.dims)]
    if own.get("member_dim") not in reference.dims:
        own = {name: value for name, value in own.items() if name != "member_dim"}
    call = Call(reference, observed, dims, sizes[1], theirs.role, [ours.forecast], theirs.narrowing)
    return [first, record.terms(replace(call, climate=first.request.sample.climate), **own)]


def _with_both_sizes(systems: tuple[_System, _System], samples: list[Sample]) -> list[Sample]:
    """Fair scores need both ensemble sizes, so both samples get theirs, or neither does."""
    ours, theirs = samples
    is_climatology = ours.dims[-1] not in theirs.pairs[0][0].dims
    noiseless = (xr.Variable((), np.inf),) * len(ours.pairs)
    our_sizes = ours.ensemble_sizes
    their_sizes = theirs.ensemble_sizes
    if their_sizes and not our_sizes and systems[0].is_distribution:
        our_sizes = noiseless
    if not their_sizes and (is_climatology or systems[1].is_distribution):
        their_sizes = noiseless
    if not (our_sizes and their_sizes):
        our_sizes = their_sizes = ()
    return [replace(ours, ensemble_sizes=our_sizes), replace(theirs, ensemble_sizes=their_sizes)]


def _with_needed_tables(record: Score, statistic: Statistic, sample: Sample) -> Sample:
    """Leave out the last tables of values, such as Hersbach's terms, if no measure reads them."""
    reader = sample.reader
    if not isinstance(reader, ValuesReader):
        return sample
    empty = [np.zeros((0, *shape)) for shape in reader.table_shapes(WHOLE_RANGE)]
    estimators = [each for m in record.measures for each in (m.estimate, m.fair) if each]
    last = max(max(estimate(statistic, empty).influences) for estimate in estimators)
    return replace(sample, reading=partial(sample.reading, wanted=reader.wanted[: last + 1]))


def _joint_labels(samples: list[Sample]) -> xr.Dataset:
    """Return the labels of both systems, after checking that they agree."""
    arrays: dict[str, xr.DataArray] = {}
    for role, sample in zip(("forecast", "reference"), samples, strict=True):
        members: dict[Hashable, int] = dict.fromkeys(sample.member_dims, 0)
        forecast = sample.pairs[0][0].isel(members)
        name = sample.encodings[0][0].name
        arrays[role] = sample.labels.assign(_values=forecast)["_values"].rename(name)
    return shared_coords(arrays).assign_coords(samples[0].labels.coords)


def _require_one_event(*arrays: Data) -> None:
    said = [array.attrs for array in arrays if isinstance(array, xr.DataArray)]
    said = [attrs for attrs in said if "event" in attrs]
    for attrs in said[1:]:
        first = Event.of(said[0])
        other = Event.of(attrs)
        alike = first.is_like(other) if first and other else said[0]["event"] == attrs["event"]
        if not alike:
            raise ValueError(
                f"The inputs are of different events, {said[0]['event']!r} and {attrs['event']!r}. "
                "Make both systems' probabilities with the same options."
            )
