"""`ds.bride` and `da.bride`: thin fronts that find the variables and pass the call on."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

import xarray as xr

from xbride._engine.running import carried_out
from xbride.events.anomalies import anomalies
from xbride.events.climatology import climatology
from xbride.events.definition import Definition, events
from xbride.helping import complete, options_of
from xbride.inference.cases.alignment import Data
from xbride.inference.cases.call import Call, with_variables
from xbride.inference.cases.labels import By
from xbride.inference.cases.options import (
    Estimator,
    Estimators,
    OnDataset,
    Shared,
    Variance,
    Weights,
)
from xbride.inference.cases.sample import Bins, Dims
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import keep_findings, warn
from xbride.meaning.conventions.metadata import is_summary
from xbride.meaning.options import Amount, GivenKind, Method, Operator, Period, Quantiles, Threshold
from xbride.scores import summaries
from xbride.scores.comparison import compare
from xbride.scores.decisions import Levels
from xbride.scores.decomposition import decompose, decomposed, spelled_out
from xbride.scores.registry import SCORES

if TYPE_CHECKING:
    from xbride.display.plot import Plots
    from xbride.display.report.pages import Page
    from xbride.scores.scorecards.regions import Regions
    from xbride.verifying import Verification

_NAMES = ("forecast", "observed")
_OF_STEPS_AND_SCORES = (
    *(option.name for option in fields(Definition)),
    "detrend",
    "plain",
    *sorted({option for score in SCORES.values() for option in score.own_options}),
)
_ESTIMATES = ("bins", "estimator", "confidence", "climate_by", "estimated_thresholds")


class _Decomposing(Shared, total=False):
    """The options of `xbride.decompose`."""

    bins: Bins
    estimator: Estimators
    confidence: float | None
    climate_by: By
    estimated_thresholds: bool


class _DecomposingDataset(_Decomposing, OnDataset):
    pass


def _on_points_of(forecast: Any, field: Any) -> Any:
    if not isinstance(field, xr.DataArray | xr.Dataset):
        return field
    from xbride.pairing.places import on_points_of  # which a plain number need not load

    return on_points_of(forecast, field)


def _warn_of_order(cases: xr.Dataset, what: str) -> None:
    if roles.FIT_ERRORS[0] in cases:
        warn(
            f"A fit without a warm year is too cold for it, and {what} of these same years count "
            f"that twice, so the skill will be too low. Take the {what} first, and calibrate after."
        )


def _given(method: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a call's keyword `arguments` that are not the method's defaults."""
    defaults = method.__kwdefaults__ or {}
    return {
        name: arguments[name]
        for name, usual in defaults.items()
        if not (type(arguments[name]) is type(usual) and arguments[name] == usual)
    }


@xr.register_dataset_accessor("bride")
class BrideDataset:
    """Verification of a Dataset that holds a forecast and an observed variable.

    Every method takes `forecast=` and `observed=`, the variables' names; without them it looks
    for the usual names. A list for `forecast` names the members of one ensemble. The diagnostics
    also take `variance`, `weights`, `by` and the other options of `xbride.decompose`. `weights` and
    `by` may name a variable of the Dataset.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @spelled_out(*_NAMES, others=_OF_STEPS_AND_SCORES)
    def verify(
        self,
        *,
        threshold: Threshold | None = None,
        quantile: Quantiles | None = None,
        scores: Sequence[str] | str | None = None,
        reference: xr.Dataset | Data | None = None,
        regions: "Regions" = None,
        group_by: By = None,
        climate: Any = None,
        anomalies: bool = False,
        calibrate: bool = False,
        calibrate_by: By = None,
        nonnegative: bool | None = None,
        combine: Hashable | None = None,
        values: xr.Dataset | None = None,
        reference_name: str | None = None,
        dim: Dims | None = None,
        variance: Variance | None = None,
        confidence: float | None = None,
        estimator: Estimators | None = None,
        climate_by: By = None,
        estimated_thresholds: bool | None = None,
        weights: Weights = None,
        check: bool = True,
        findings: bool = True,
        **options: Any,
    ) -> "Verification":
        """Score each point and the whole area, with the statistics that suit the data.

        The Dataset holds paired values, or probabilities and outcomes. Whatever is not given is
        chosen, and the result's `settings` say why. Lazy data are read now, and twice.

        Args:
            threshold: An event, as in `events`, like `quantile` and that step's other options.
                With no event, the values themselves are scored.
            scores: Any of `"brier"`, `"rps"`, `"ignorance"`, `"reliability"`, `"roc"`, `"value"`,
                `"murphy"`, `"likelihood"`, `"contingency"` and `"fss"` for events; and of `"crps"`,
                `"errors"`, `"ranks"`, `"quantile_score"`, `"efficiency"` and `"acc"` for values. By
                default the Brier score or the CRPS. Their own options, such as `bins` and `above`,
                can be given too.
            reference: Another system's pairs or events on the same labels, or a probability.
            regions: Boxes, masks or a map of labels, as in `xbride.tally`. The area gets a result
                for each.
            group_by: Groups of cases, such as `"init.season"`. `by` is the climatology's.
            climate: Observations of other years, or a ready climatology by day of the year and
                hour, as files or data. Skill, anomalies and quantiles then go by it. By default
                skill goes by all the years that `pair` was given.
            anomalies: Score what `anomalies` gives, with `detrend`, `plain`, `by`, `window` and
                `climatology`.
            calibrate: Score what `calibrate` gives, for any reference too, and say what it gains.
                Events are calibrated as probabilities. It costs a third reading.
            calibrate_by: The `by` of that step.
            combine: The dimension of several calibrated systems, to score them as one. Unless there
                is a `reference`, the best of them becomes that.
            values: The pairs that these events were made from. They add the spread and the bias.
            reference_name: What the findings call the reference.
            dim: The dimension of the cases. By default the starts or times.
            variance: By default serial, unless the cases are a year apart. `"independent"`
                gives the paper's, with no allowance for sample quantiles either.
            confidence: By default 0.95. Name it to have the Brier score's `rel` and `res` get
                intervals at each point too, and not just for the area.
            estimator: That of `rel`, `res` and `unc`, which are by default the paper's. Beside them
                stand the corrected ones, as `rel_corrected` and so on, which the findings go by.
            climate_by: Strata of the verified cases, to fit each place's climate to those alone.
            estimated_thresholds: By default true for quantiles of the verified cases.
            weights: Of the cases. By default the area weighs each cell of a grid by its size.
            check: False skips `check`, which otherwise runs on pairs that have not had it.
            findings: False leaves out the sentences, and the errors and ranks that they need.

        Returns:
            A `Verification`, with `maps`, `area`, `findings`, `settings` and `report`.

        References:
            Hamill and Juras (2006) on skill against each place's climate, Ferro (2014) on fair
            scores, and Lazarus, Lewis, Stock and Watson (2018) on the serial variance.

        Examples:
            >>> import xbride
            >>> v = xbride.datasets.probabilities().bride.verify()
            >>> v.area.bss_climate.dims
            ('lead',)
        """
        from xbride.display.report.citation import as_call
        from xbride.verifying import Verification, evidence_of

        given = _given(BrideDataset.verify, locals()) | options
        evidence = evidence_of(self._dataset, {k: v for k, v in given.items() if k != "findings"})
        return Verification(evidence, as_call(evidence.subject, "verify", given), findings)

    def check(
        self,
        *,
        op: Operator | None = None,
        quantiles: bool = False,
        member_dim: Hashable | None = None,
        forecast: roles.Names | None = None,
        observed: Hashable | None = None,
    ) -> list[str]:
        """Look at a bounded sample of the values for signs that they do not belong together.

        It finds observations a step early or late, a wrong scale or offset, undeclared flags, a
        turned map, running totals, probabilities of the opposite event, and probabilities that kept
        their members' units. The Dataset keeps the findings, so results and reports repeat them.

        Args:
            op: The event that probabilities are of, if they do not declare it. By default `">"`.
            quantiles: True if the events will be each side's own quantiles, to which a scale or an
                offset does not matter.
            member_dim: By default found by CF metadata or its usual names.

        Returns:
            The findings, each with its evidence and the option that mends it, and each also raised
            as a `VerificationWarning`. The list is empty for clean input.

        Examples:
            >>> import xbride
            >>> xbride.pair(*xbride.datasets.hindcast()).bride.check()
            []
        """
        from xbride.pairing.checking.check import findings

        sides = roles.find_pair(self._dataset, forecast, observed)
        messages = findings(*sides, op=op, quantiles=quantiles, member_dim=member_dim)
        keep_findings(self._dataset.variables[sides[1].name], messages)
        return messages

    def anomalies(
        self,
        *,
        by: By = None,
        window: int | None = None,
        climatology: Period | None = None,
        climate: xr.DataArray | xr.Dataset | None = None,
        detrend: bool = False,
        plain: bool = False,
        dim: Dims | None = None,
        member_dim: Hashable | None = None,
        forecast: roles.Names | None = None,
        observed: Hashable | None = None,
    ) -> xr.Dataset:
        """Each side less its own climate at each lead and point, from the cases that both have.

        That removes a model's bias and drift. The observations and the forecast's mean get their
        plain anomalies. A fitted climate makes their errors a little too small, so the spread is
        narrowed to match: by 2% for 24 years, and 4% with a trend. A perfect ensemble stays one.

        Args:
            by: Groups with a climate of their own, such as `"init.month"`.
            window: Days on each side of a case's date, in every year, that its climate comes from.
            climatology: The first and last date of the cases that the climates come from.
            climate: Observations of other years, or a ready climatology, whose mean is taken from
                both sides in place of their own. The forecast then keeps its bias.
            detrend: Let each climate be a straight line in time.
            plain: Leave the spread as it was issued.
            dim: The dimension of the climate. By default the time-like one.
            member_dim: By default found by CF metadata or its usual names.

        Returns:
            `forecast` and `observed`, for `events` or any score of values.

        Examples:
            >>> import xbride
            >>> paired = xbride.pair(*xbride.datasets.hindcast())
            >>> errors = paired.bride.anomalies(by="init.month", detrend=True).bride.errors("init")
            >>> errors.correlation.dims
            ('lead', 'lat', 'lon')
        """
        sides = self._sides(forecast, observed, climate)
        made = anomalies(
            *sides,
            dim=dim,
            by=with_variables(self._dataset, by),
            window=window,
            climatology=climatology,
            detrend=detrend,
            plain=plain,
            member_dim=member_dim,
        )
        if climate is None:
            _warn_of_order(self._dataset, "anomalies")
        return self._with_others(made, sides, forecast)

    def events(
        self,
        threshold: Threshold | None = None,
        *,
        quantile: Quantiles | None = None,
        op: Operator | None = None,
        dim: Dims | None = None,
        by: By = None,
        member_dim: Hashable | None = None,
        cross_validate: bool = False,
        climatology: Period | None = None,
        window: int | None = None,
        method: Method = "linear",
        observed_quantiles: bool = False,
        climate: xr.DataArray | xr.Dataset | None = None,
        observed_threshold: Threshold | None = None,
        categories: bool = False,
        mask_below: Amount | None = None,
        neighbourhood: int | None = None,
        kind: GivenKind | None = None,
        forecast: roles.Names | None = None,
        observed: Hashable | None = None,
    ) -> xr.Dataset:
        """Turn members into probabilities, and observed values into outcomes.

        Quantiles and normal forecasts give the probability of their distribution. A missing member
        shrinks the ensemble. Probabilities that were issued for a `category`
        dimension each get their own category's outcome, and those that declare their limits need
        no arguments. A Dataset of one variable gives the probabilities alone.

        Args:
            threshold: A number or a list, in the forecast's units or with its own, as `"1 mm/day"`;
                a DataArray; or what `xbride.climatology` gave. Dimensions such as `month` or
                `dayofyear` are looked up by the valid time, or else by `by`.
            quantile: A level or a list of them. Each point and lead gets its own thresholds, one
                for each side, from the cases that both have.
            op: `">"`, `">="`, `"<"` or `"<="`, in the data's own precision. By default what issued
                probabilities declare, and else `">"`.
            dim: The dimension of the climatology. By default the time-like one.
            by: Groups with a climatology of their own, such as `"init.month"`.
            member_dim: By default found by CF metadata or its usual names.
            cross_validate: Leave each case's calendar year out of its quantiles.
            climatology: The first and last date that the quantiles come from. The observations'
                quantiles use every observed year of it; each side's own only the paired ones.
            window: Days on each side of a case's date, in every year, that they come from.
            method: NumPy's name for the quantile rule. `"weibull"` is exceeded at the nominal rate
                by cases outside the sample, as with `cross_validate` or `climatology`.
            observed_quantiles: Hold a calibrated forecast against the observations' quantiles, and
                not against its own.
            climate: Observations of other years, or a ready climatology with a distribution. Both
                sides then take its quantiles.
            observed_threshold: The observations' own threshold, where it is not the forecast's.
            categories: Give the intervals between the thresholds, along a `category` dimension.
            mask_below: A case is missing where its observed threshold is at or below this.
            neighbourhood: Average the probability over a square of so many points along a side,
                leaving out those that are missing or beyond the grid. The outcome stays each
                point's own. The mean has no `ensemble_size`, and so no fair scores.
            kind: `"probability"`, `"value"` or `"quantiles"`, where the metadata do not say.

        Returns:
            `forecast`, `observed` (0, 1 or NaN) and `ensemble_size`. A list adds a `threshold`
            or `quantile` dimension.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"forecast": ("member", [3, 1, 0, float("nan")]), "observed": 2.0})
            >>> found = ds.bride.events(0.5)
            >>> round(float(found.forecast), 2), float(found.observed), int(found.ensemble_size)
            (0.67, 1.0, 3)
        """
        dataset = self._dataset
        members, truth = self._sides(forecast, observed, climate)
        event = Definition(
            threshold=_on_points_of(members, threshold),
            quantile=quantile,
            op=op,
            dim=dim,
            by=with_variables(dataset, by),
            member_dim=member_dim,
            cross_validate=cross_validate,
            climatology=climatology,
            window=window,
            method=method,
            observed_quantiles=observed_quantiles,
            observed_threshold=_on_points_of(members, observed_threshold),
            categories=categories,
            mask_below=mask_below,
            neighbourhood=neighbourhood,
            kind=kind,
        )
        if quantile is not None and climate is None:
            _warn_of_order(dataset, "quantiles")
        return self._with_others(events(members, truth, event), [members, truth], forecast)

    def calibrate(
        self,
        fit: xr.Dataset | None = None,
        *,
        by: By = None,
        nonnegative: bool | None = None,
        dim: Dims | None = None,
        member_dim: Hashable | None = None,
        forecast: roles.Names | None = None,
        observed: Hashable | None = None,
    ) -> xr.Dataset:
        """Correct a forecast's bias and confidence, by a fit that has not seen its own year.

        Each lead, place and season gets a fit, which borrows strength from the other places and
        seasons. With p a probability, and m and s² a forecast's mean and variance:

            logit(calibrated) = a + b logit(p)      or      calibrated ~ N(a + b m, c + d s²)

        Rain is fitted by its square root, and what falls below zero is a dry day. The years make
        up to 12 folds, and each fold's fit leaves it out. So any score that follows is that of
        new forecasts. Lazy data stay lazy.

        Args:
            fit: What `xbride.calibration` gave, to apply to new forecasts. They need no
                observations, but the grid, units, leads and event of the fit.
            by: The seasons with a fit of their own. By default the month of the start, if the
                record is long enough, and its hour. `[]` is one fit for the whole year.
            nonnegative: Whether the values are amounts that pile up at zero or near it, as rain and
                wind speed do. By default their name tells, or else a sample of the forecasts.
            dim: The dimension of the starts. By default the time-like one.
            member_dim: By default found by CF metadata or its usual names.

        Returns:
            The Dataset with its forecast calibrated. Categories still add to one. Members become
            quantiles in the members' order, which have no fair scores. A single value gains a
            spread. With no `fit` there are also `error_held_out` and `error_in_sample`, by which
            the error bars of a skill allow for the fit.

        References:
            Gneiting, Raftery, Westveld and Goldman (2005) on the normal regression, Messner, Mayr,
            Wilks and Zeileis (2014) on rain, and DerSimonian and Laird (1986) on the shrinking.

        Examples:
            >>> import xbride
            >>> paired = xbride.pair(*xbride.datasets.hindcast())
            >>> calibrated = paired.bride.calibrate().bride.crps("init")
            >>> bool(calibrated.crps.mean() < paired.bride.crps("init").crps.mean())
            True
        """
        from xbride.calibrating.steps import calibrate  # which `import xbride` need not load

        return calibrate(
            self._dataset,
            fit,
            by=by,
            nonnegative=nonnegative,
            dim=dim,
            member_dim=member_dim,
            forecast=forecast,
            observed=observed,
        )

    def combine(self, dim: Hashable = "model") -> xr.Dataset:
        """Make several calibrated systems one forecast, in which each has the same weight.

        Probabilities are averaged, and other forecasts are pooled as members. A case goes by the
        systems that have it.

        Args:
            dim: The dimension of the systems.

        References:
            Hagedorn, Doblas-Reyes and Palmer (2005), The rationale behind the success of
            multi-model ensembles in seasonal forecasting.

        Examples:
            >>> import xarray as xr, xbride
            >>> forecast, observed = xbride.datasets.hindcast(years=5)
            >>> systems = xr.concat([forecast, 2 * forecast - 288], "model").assign_attrs(units="K")
            >>> xbride.pair(systems, observed).bride.calibrate().bride.combine().sizes["member"]
            20
        """
        from xbride.calibrating.combining import combine  # which `import xbride` need not load

        return combine(self._dataset, dim)

    @spelled_out(*_ESTIMATES, *_NAMES)
    def decompose(self, dim: Dims = "time", **options: Unpack[_DecomposingDataset]) -> xr.Dataset:
        """The Brier score, reliability, resolution and uncertainty, with sampling variances.

        `brier = rel - res + unc + wbv - wbc`. With N cases, and in each bin A cases, the mean
        probability p and the observed frequency f, and with the base rate π:

            rel = Σ A (p - f)² / N      res = Σ A (f - π)² / N      unc = π (1 - π)

        `wbv` and `wbc` are what the probabilities vary within the bins.

        The defaults assume many independent cases, as the paper does; `verify` suits its choices to
        the data. On a summary, only `estimator` and `confidence` are left to choose.

        Returns:
            `rel`, `res`, `unc`, `brier` and `bss`, each with `<name>_var`; `wbv`, `wbc`,
            `base_rate` and `n`.

        References:
            Siegert (2013), Variance estimation for Brier Score decomposition. Murphy (1973) has the
            components, and Ferro and Fricker (2012) their correction.

        Examples:
            >>> import xbride
            >>> maps = xbride.datasets.probabilities().bride.decompose(dim="time")
            >>> maps.rel.dims
            ('lead', 'lat', 'lon')
        """
        if is_summary(self._dataset):
            return summaries.decompose_summary(self._dataset, dim, options)
        call = self._call(dim, options)
        own = {name: value for name, value in call.options.items() if name in _ESTIMATES}
        shared = {name: value for name, value in call.options.items() if name not in own}
        return decomposed(replace(call, options=shared), **own)

    @spelled_out(*_NAMES)
    def summarize(
        self, dim: Hashable = "time", *, bins: Bins = 10, **options: Unpack[OnDataset]
    ) -> xr.Dataset:
        """The sums for each bin and outcome, which can be saved, merged and decomposed.

        `by` may group along `dim`. Weights, pooling, serial and bootstrap variances and fitted bins
        need the full series, and cannot come from a summary.

        Examples:
            >>> import xbride
            >>> summary = xbride.datasets.probabilities().bride.summarize(dim="time")
            >>> summary["count"].dims
            ('lead', 'lat', 'lon', 'bin', 'outcome')
        """
        return summaries.summarize(self._call(dim, options).of_probabilities(fair=True), bins)

    @spelled_out(*_NAMES)
    def reliability(
        self,
        dim: Dims = "time",
        *,
        bins: Bins = 10,
        confidence: float = 0.95,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The reliability diagram of each point, along a `bin` dimension.

        In each bin it holds the share of the cases with the event against their mean probability.

        Returns:
            `count`, `forecast_mean`, `observed_frequency` with `_var`, `_lower` and `_upper`
            (Wilson's interval), `base_rate` and `n`. A calibrated forecast's frequency would lie
            between `consistency_lower` and `consistency_upper`.

        References:
            Bröcker and Smith (2007), Increasing the reliability of reliability diagrams.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.2, 0.9]), "y": ("time", [0, 1, 1])})
            >>> ds.bride.reliability(bins=2).observed_frequency.values.tolist()
            [0.5, 1.0]
        """
        return self._score("reliability", dim, options, bins=bins, confidence=confidence)

    @spelled_out(*_NAMES)
    def roc(
        self,
        dim: Dims = "time",
        *,
        bins: Bins | None = None,
        curve: bool = True,
        confidence: float | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The ROC curve, and the area under it with DeLong's variance.

        The area is the chance that a case with the event got a higher probability than one without.

        Args:
            dim: The dimensions of the cases.
            bins: By default the area is exact, and the curve has a `cut` for each k/M of an
                ensemble, or else for each case. Bins need only the sums, and so no whole series.
            curve: False leaves the curve out, which on a grid is as large as the data.
            confidence: A level such as 0.95, for an interval of the area.

        Returns:
            `false_alarm_rate` and `hit_rate` of warning when p exceeds `cutoff`; `auc`,
            `auc_var` and `n`.

        References:
            Mason and Graham (2002) on the area, and DeLong, DeLong and Clarke-Pearson (1988) on its
            variance.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.4, 0.3, 0.8]), "y": ("time", [0, 0, 1, 1])})
            >>> float(ds.bride.roc().auc)
            0.75
        """
        return self._score(
            "roc", dim, options, bins=bins, curve=curve, confidence=confidence, exact=True
        )

    @spelled_out(*_NAMES)
    def value(
        self,
        dim: Dims = "time",
        *,
        cost_loss: Levels = None,
        bins: Bins | None = None,
        confidence: float | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The relative economic value: 1 for a perfect forecast, 0 for the climatology.

        It is (climate's expense - forecast's) / (climate's - a perfect forecast's), for a user who
        pays a cost to avoid a loss.

        Args:
            dim: The dimensions of the cases.
            cost_loss: The users' cost/loss ratios. By default 0.05, 0.1, ..., 0.95.
            bins: Further cutoffs to try for `potential_value`. By default each k/M, or twentieths.
            confidence: A level such as 0.95, for an interval of `value`. In a short record prefer
                it to the variance, which knows nothing of misses not yet seen.

        Returns:
            `value` and `value_var` for acting when p exceeds the ratio, `potential_value` for the
            best cutoff in hindsight, which flatters a short record; and `n`.

        References:
            Richardson (2000), Skill and relative economic value of the ECMWF ensemble prediction
            system.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.4, 0.3, 0.8]), "y": ("time", [0, 0, 1, 1])})
            >>> ds.bride.value(cost_loss=[0.5]).value.values.tolist()
            [0.5]
        """
        return self._score(
            "value", dim, options, cost_loss=cost_loss, bins=bins, confidence=confidence
        )

    @spelled_out(*_NAMES)
    def murphy(
        self,
        dim: Dims = "time",
        *,
        theta: Levels = None,
        confidence: float | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The mean elementary scores: θ for a false alarm (p > θ), and 1 - θ for a miss.

        Twice their integral over θ is the Brier score.

        Args:
            theta: The levels θ. By default 0.05, 0.1, ..., 0.95.

        Returns:
            `elementary_score`, `elementary_score_var` and `n`.

        References:
            Ehm, Gneiting, Jordan and Krüger (2016), Of quantiles and expectiles.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.4, 0.3, 0.8]), "y": ("time", [0, 0, 1, 1])})
            >>> ds.bride.murphy(theta=[0.2, 0.5]).elementary_score.values.tolist()
            [0.05, 0.125]
        """
        return self._score("murphy", dim, options, theta=theta, confidence=confidence)

    @spelled_out(*_NAMES)
    def contingency(
        self,
        dim: Dims = "time",
        *,
        cutoff: Levels = 0.5,
        confidence: float | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The scores of warnings: of a single value's events, or of probabilities above a cutoff.

        With h hits, m misses, f false alarms and c correct negatives:

            pod = h / (h + m)       far = f / (h + f)       pofd = f / (f + c)
            csi = h / (h + m + f)   pss = pod - pofd        frequency_bias = (h + f) / (h + m)

        `ets` and `hss` are `csi` and the share that is correct, less what chance would give. `sedi`
        does not fall to zero as events get rare. A score that is undefined is NaN.

        Args:
            dim: The dimensions of the cases.
            cutoff: Warn when the probability exceeds this. A list adds a `cutoff` dimension.
            confidence: A level such as 0.95, for intervals. With few events prefer them to the
                variances, which know nothing of misses not yet seen.

        Returns:
            `hits`, `misses`, `false_alarms` and `correct_negatives`, which add to `n` with weights
            too; and the nine scores, each with `_var`.

        References:
            Hogan and Mason (2012), Deterministic forecasts of binary events; and Ferro and
            Stephenson (2011) on `sedi`.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.6, 0.3, 0.8]), "y": ("time", [0, 0, 1, 1])})
            >>> ds.bride.contingency(cutoff=[0.2, 0.5]).pod.values.tolist()
            [1.0, 0.5]
        """
        return self._score("contingency", dim, options, cutoff=cutoff, confidence=confidence)

    @spelled_out(*_NAMES)
    def fss(
        self,
        dim: Dims = "time",
        *,
        windows: int | Sequence[int] | None = None,
        confidence: float | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The fractions skill score, which forgives an event that is only a little misplaced.

        With f and o the means of the probabilities and the outcomes over the square about a point:

            fss = 1 - Σ (f - o)² / Σ (f² + o²)

        Only squares that lie wholly inside the grid count, and a global grid has no edge to the
        east or west. A point that either side lacks is left out of both.

        Args:
            dim: The dimensions of the cases. For the usual single number, name the grid's too.
            windows: The odd numbers of points along the squares' sides. By default those of 1, 3,
                5, 11, 21, 41 and 81 that fit.

        Returns:
            `fss` along `window`, and `fss_useful`, which is 0.5 and half the base rate, each with
            `_var`; and `n`.

        References:
            Roberts and Lean (2008); and for members, Schwartz and others (2010).

        Examples:
            >>> import xbride
            >>> events = xbride.pair(*xbride.datasets.hindcast(years=3)).bride.events(289)
            >>> events.bride.fss(["init", "lat", "lon"], windows=[1, 3]).fss.dims
            ('lead', 'window')
        """
        result = self._score("fss", dim, options, windows=windows, confidence=confidence)
        is_lazy = any(each.chunks for each in self._dataset.data_vars.variables.values())
        return result if is_lazy else result.compute()

    @spelled_out(*_NAMES)
    def rps(
        self,
        dim: Dims = "time",
        *,
        bins: Bins = 10,
        estimator: Estimators = "traditional",
        confidence: float | None = None,
        climate_by: By = None,
        estimated_thresholds: bool = False,
        threshold_dim: Hashable | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The ranked probability score: the sum of the Brier scores over the thresholds.

        A case that is missing at one threshold is dropped at all. The variances account for the
        correlation between thresholds.

        Args:
            threshold_dim: By default `threshold`, `quantile` or a dimension of categories, whose
                probabilities are then cumulated.

        Returns:
            `rps`, `rpss` (1 - rps/unc), `rel`, `res`, `unc`, and for ensembles `rps_fair` and
            `rpss_fair`, each with `_var`; `wbv`, `wbc` and `n`. `climate_by` adds `unc_climate`,
            `rpss_climate` and, for ensembles, `rpss_fair_climate`.

        References:
            Epstein (1969), A scoring system for probability forecasts of ranked categories.

        Examples:
            >>> import xbride
            >>> paired = xbride.pair(*xbride.datasets.hindcast())
            >>> terciles = paired.bride.events(quantile=[1/3, 2/3])
            >>> terciles.bride.rps(dim="init").rpss.dims
            ('lead', 'lat', 'lon')
        """
        return self._score(
            "rps",
            dim,
            options,
            bins=bins,
            estimator=estimator,
            confidence=confidence,
            threshold_dim=threshold_dim,
            climate_by=with_variables(self._dataset, climate_by),
            estimated_thresholds=estimated_thresholds,
        )

    @spelled_out(*_NAMES)
    def ignorance(
        self,
        dim: Dims = "time",
        *,
        bins: Bins = 10,
        pseudocount: float = 0.0,
        confidence: float | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The log score in bits: `ignorance = rel - res + unc + within_bins`.

        It is the mean of -log₂ of the probability given to what happened. So a probability of 0 for
        that makes the score infinite. Nothing is clipped.

        Args:
            dim: The dimensions of the cases.
            pseudocount: Members to add on each side, so that k of M becomes (k + a)/(M + 2a).
                0.5 is usual.
            confidence: A level such as 0.95, for intervals.

        Returns:
            `ignorance`, `rel`, `res` and `unc`, each with `_var`; `within_bins`; `certain_misses`,
            the share of cases with an infinite score; and `n`.

        References:
            Roulston and Smith (2002) on the score, and Weijs, van Nooijen and van de Giesen (2010)
            on its components.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.5, 0.25]), "y": ("time", [0, 1])})
            >>> float(ds.bride.ignorance().ignorance)
            1.5
        """
        return self._score(
            "ignorance", dim, options, bins=bins, pseudocount=pseudocount, confidence=confidence
        )

    @spelled_out(*_NAMES)
    def crps(
        self,
        dim: Dims = "time",
        *,
        estimator: Estimators = "traditional",
        confidence: float | None = None,
        climate_by: By = None,
        above: Threshold | None = None,
        below: Threshold | None = None,
        member_dim: Hashable | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The CRPS of a forecast of any kind, with Hersbach's `crps = rel - res + unc`.

        The score is ∫ (F(x) - [y ≤ x])² dx, for the forecast's distribution F and the observed y.
        The traditional `rel` is too large by about 1/N, even for a perfect ensemble.
        `estimator="corrected"` takes that out, and the intervals always allow for it.

        Args:
            dim: The dimensions of the cases.
            above: Count only the thresholds above this, to judge extremes with a score that stays
                proper. It is a number, a list or a field, as `threshold` is in `events`.
            below: The same for those below. With `above` less than it, the thresholds between the
                two count; otherwise those in both tails.

        Returns:
            `crps`, `crps_fair`, `crpss` (1 - crps/unc), `crpss_fair`, `rel`, `res` and `unc`, each
            with `_var`; and `n`. `climate_by` adds `unc_climate`, `crpss_climate` and
            `crpss_fair_climate`. These and `crpss_fair` are against a climate of other years.

        References:
            Hersbach (2000) on the components, Ferro (2014) on the fair score, and Gneiting and
            Ranjan (2011) on weighted ones.

        Examples:
            >>> import xarray as xr, xbride
            >>> members = ("time", "member"), [[0, 2], [1, 5]]
            >>> ds = xr.Dataset({"forecast": members, "obs": ("time", [1, 1])})
            >>> float(ds.bride.crps().crps)
            0.75
        """
        call = self._call(dim, options)
        plan = SCORES["crps"].plan(
            call,
            above=_on_points_of(call.forecast, with_variables(self._dataset, above)),
            below=_on_points_of(call.forecast, with_variables(self._dataset, below)),
            estimator=estimator,
            confidence=confidence,
            climate_by=with_variables(self._dataset, climate_by),
            member_dim=member_dim,
        )
        return carried_out(plan)

    @spelled_out(*_NAMES)
    def ranks(
        self,
        dim: Dims = "time",
        *,
        confidence: float | None = None,
        member_dim: Hashable | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The rank histogram of members against observed values, with ties shared out.

        An observation's rank is one more than the members below it.
        Quantiles and normal forecasts get the PIT histogram, in bins of equal probability.

        Returns:
            `rank_frequency` along `rank`, and `spread_error_ratio`, which is 1 for a reliable
            ensemble of any size, each with `_var`; `flatness_pvalue`; and `n`.

        References:
            Hamill (2001), Interpretation of rank histograms for verifying ensemble forecasts.

        Examples:
            >>> import xarray as xr, xbride
            >>> members = ("time", "member"), [[0, 2], [1, 5]]
            >>> ds = xr.Dataset({"forecast": members, "obs": ("time", [1, 1])})
            >>> ds.bride.ranks().rank_frequency.values.tolist()
            [0.25, 0.75, 0.0]
        """
        return self._score("ranks", dim, options, confidence=confidence, member_dim=member_dim)

    @spelled_out(*_NAMES)
    def errors(
        self,
        dim: Dims = "time",
        *,
        confidence: float | None = None,
        member_dim: Hashable | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The errors of the forecast's mean, and its spread.

        With e the mean less the observation, `bias` is ⟨e⟩, `mae` is ⟨|e|⟩ and `rmse` is √⟨e²⟩.
        Call it after `anomalies` for the anomaly correlation and a skill against each point's
        climate. On the values themselves, knowing the season or the place counts as skill.

        Returns:
            `bias`, `mae`, `rmse`, `correlation` and `msss` (1 - rmse² over the observations'
            variance); `rmse_fair`, which an ensemble of very many such members would have; and
            `spread`, the root of the mean unbiased variance, which should equal it. Each has
            `_var`; and `n`.

        References:
            Murphy (1988) on the skill of the mean square error, and Fortin, Abaza, Anctil and
            Turcotte (2014) on the spread.

        Examples:
            >>> import xarray as xr, xbride
            >>> members = ("time", "member"), [[0, 2], [1, 5]]
            >>> ds = xr.Dataset({"forecast": members, "obs": ("time", [1, 1])})
            >>> float(ds.bride.errors().bias)
            1.0
        """
        return self._score("errors", dim, options, confidence=confidence, member_dim=member_dim)

    @spelled_out(*_NAMES)
    def acc(
        self,
        dim: Dims = "time",
        *,
        climate: xr.DataArray | xr.Dataset | None = None,
        confidence: float | None = None,
        member_dim: Hashable | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The anomaly correlation of the forecast's mean, as WeatherBench-X defines it.

        With x and y the two sides less the observed climate's mean, it is ⟨xy⟩ / √(⟨x²⟩⟨y²⟩). The
        means are over all of `dim` at once, and are not taken out again, so a bias lowers it.

        Args:
            dim: The dimensions of the cases.
            climate: A ready climatology by day of the year and hour, or observations of other
                years. By default all the years that `pair` was given.

        Returns:
            `acc`, `acc_var` and `n`, of the cases that have a climate.

        References:
            Rasp and others (2024), WeatherBench 2.

        Examples:
            >>> import xbride
            >>> paired = xbride.pair(*xbride.datasets.hindcast())
            >>> paired.bride.acc(["init", "lat", "lon"], weights="area").acc.dims
            ('lead',)
        """
        call = self._call(dim, options)
        if climate is not None:
            _, observed = self._sides(options.get("forecast"), options.get("observed"), climate)
            call = replace(call, observed=cast(xr.DataArray, observed))
        return carried_out(SCORES["acc"].plan(call, confidence=confidence, member_dim=member_dim))

    @spelled_out(*_NAMES)
    def efficiency(
        self,
        dim: Dims = "time",
        *,
        confidence: float | None = None,
        member_dim: Hashable | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The efficiencies of the forecast's mean, as hydrologists use them. 1 is perfect.

        With r the correlation, and α and β the forecast's standard deviation and mean over the
        observations':

            nse = 1 - MSE / the observations' variance      percent_bias = 100 (β - 1)
            kge = 1 - √((r - 1)² + (α - 1)² + (β - 1)²)

        Knowing the season counts as skill here, and so does knowing the gauge if they are pooled.

        Returns:
            `nse`, `kge`, `kge_r`, `kge_alpha`, `kge_beta` and `percent_bias`, which is positive
            for too much water, each with `_var`; and `n`.

        References:
            Nash and Sutcliffe (1970), and Gupta, Kling, Yilmaz and Martinez (2009).

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"forecast": ("time", [2, 3, 7]), "obs": ("time", [1, 3, 5])})
            >>> float(ds.bride.efficiency().nse.round(3))
            0.375
        """
        return self._score("efficiency", dim, options, confidence=confidence, member_dim=member_dim)

    @spelled_out(*_NAMES)
    def quantile_score(
        self,
        dim: Dims = "time",
        *,
        levels: Quantiles | None = None,
        confidence: float | None = None,
        member_dim: Hashable | None = None,
        **options: Unpack[OnDataset],
    ) -> xr.Dataset:
        """The pinball score of each quantile q at the level τ: (y - q)(τ - [y < q]).

        Args:
            dim: The dimensions of the cases.
            levels: By default those that the forecast was issued at, or else the deciles.
            confidence: A level such as 0.95, for intervals.

        Returns:
            Along `quantile`, `quantile_score` and `coverage`, the share of the observations at or
            below it; and `interval_score`, twice the levels' mean score. Each has `_var`; and `n`.

        References:
            Koenker and Machado (1999) on the score, and Bracher, Ray, Gneiting and Reich (2021) on
            the interval score.

        Examples:
            >>> import xarray as xr, xbride
            >>> issued = ("time", "quantile"), [[0, 4], [2, 3]]
            >>> ds = xr.Dataset({"forecast": issued, "obs": ("time", [1, 1])})
            >>> ds.assign_coords(quantile=[0.25, 0.75]).bride.quantile_score().coverage.values
            array([0.5, 1. ])
        """
        return self._score(
            "quantile_score",
            dim,
            options,
            levels=levels,
            confidence=confidence,
            member_dim=member_dim,
        )

    def scorecard(
        self,
        reference: str | None = None,
        *,
        by: By = None,
        variance: Variance | None = None,
        confidence: float | None = None,
        bandwidth: int | None = None,
        block_length: int | None = None,
        replicates: int = 1000,
        seed: int = 0,
    ) -> xr.Dataset:
        """The scores of what `xbride.tally` gave, with no further reading.

        For another period, select it first, as with `sums.sel(init=slice("2020", "2021"))`.

        Args:
            reference: The system that the others are compared with.
            by: Groups of starts, such as `"init.season"` or `"valid_time.month"`.
            variance: By default `"serial"` for starts that are under a year apart or show
                persistence, and else `"independent"`.
            confidence: A level such as 0.95, for intervals and for the marks.

        Returns:
            Each score along `system`, `variable`, `region`, the lead and any levels, with `_var`,
            its components, and its skill against each place's own climate. With a reference also
            `<score>_diff`, which is fair where the ensembles differ in size; its `_pvalue`; and
            `<score>_diff_significant`, at a false discovery rate of 5% over the whole card.

        References:
            Benjamini and Hochberg (1995), Controlling the false discovery rate.

        Examples:
            >>> import xbride
            >>> new, observed = xbride.datasets.hindcast()
            >>> sums = xbride.tally({"new": new, "old": new + 1}, observed, scores="rmse")
            >>> sums.bride.scorecard("old", by="init.season").rmse_diff_significant.dims
            ('system', 'variable', 'season', 'region', 'lead')
        """
        from xbride.scores.scorecards.scoring import scorecard

        about_time = {
            "variance": variance,
            "bandwidth": bandwidth,
            "block_length": block_length,
            "replicates": replicates,
            "seed": seed,
        }
        return scorecard(self._dataset, reference, by, confidence, about_time)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        values: xr.Dataset | None = None,
        reference: xr.Dataset | None = None,
        name: str | None = None,
        reference_name: str | None = None,
        scores: Sequence[str] | str | None = None,
        dim: Dims | None = None,
        regions: By = None,
        bins: Bins = 10,
        estimator: Estimator | None = None,
        variance: Variance | None = None,
        confidence: float = 0.95,
        climate: Any = None,
        climate_by: By = None,
        calibrate: bool = False,
        weights: Weights = None,
        overwrite: bool = True,
        check: bool = True,
    ) -> "Page":
        """Make one HTML page with the verdict, which opens offline. It needs the extra `report`.

        The page is about the Brier score of events, or the CRPS, errors and ranks of values. Its
        numbers are those of `verify`.

        Args:
            path: The file to write, if any.
            values: The pairs that these events were made from. Adds their spread, ranks and bias.
            reference: Another system's events or values, on the same labels. Adds a comparison.
            name: What the page calls the system, like `reference_name`.
            scores: Further scores to chart, such as `"roc"` or `"quantile_score"`.
            dim: The dimension of the cases. By default the starts or times.
            regions: A map of labels, for the comparison's rows.
            estimator: By default the one that suits the data, like `variance`. The page says which.
            weights: Of the points in the whole area's skill. By default their areas.
            overwrite: False refuses to replace a file.
            check: False skips `check`, which otherwise runs on pairs that have not had it.

        Returns:
            The page, which a notebook shows inline.

        Examples:
            >>> import xbride
            >>> xbride.datasets.probabilities(times=60).bride.report()
            <a report>
        """
        from xbride.display.report import write_report
        from xbride.display.report.citation import Citation, as_call
        from xbride.verifying import evidence_of

        given = _given(BrideDataset.report, locals())
        options = {key: value for key, value in given.items() if key not in ("name", "overwrite")}
        options["group_by"] = options.pop("regions", None)
        evidence = evidence_of(self._dataset, options).with_maps()
        cited = {
            key: given[key]
            for key in given
            if key not in ("name", "reference_name", "overwrite", "check")
        }
        file = None if path is None else Path(path)
        command = as_call(evidence.subject, "report", cited, *([] if file is None else [file.name]))
        citation = Citation.of_call(evidence.subject, command, name)
        return write_report(evidence, citation, file, overwrite=overwrite)

    @spelled_out(*_NAMES)
    def likelihood(
        self, dim: Dims = "time", *, confidence: float | None = None, **options: Unpack[OnDataset]
    ) -> xr.Dataset:
        """The likelihood-base rate decomposition: by outcome, and so with no bins.

        `brier = refinement - discrimination + type2_bias`, where these are the variance of p, the
        variance of E(p | y), and the mean of (E(p | y) - y)².

        Returns:
            Those four, each with `_var`; and `n`.

        References:
            Murphy and Winkler (1987), A general framework for forecast verification.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.25, 0.75]), "y": ("time", [0, 1])})
            >>> float(ds.bride.likelihood().discrimination)
            0.0625
        """
        return self._score("likelihood", dim, options, confidence=confidence)

    @property
    def plot(self) -> "Plots":
        """Figures of a result."""
        from xbride.display.plot import Plots

        return Plots(self._dataset)

    def _sides(
        self,
        forecast: roles.Names | None,
        observed: Hashable | None,
        climate: xr.DataArray | xr.Dataset | None,
    ) -> tuple[xr.DataArray, xr.DataArray | None]:
        """For a step that can do with one side."""
        dataset = self._dataset
        if observed is None and len(dataset.data_vars) == 1 and not isinstance(forecast, list):
            if climate is not None:
                raise ValueError("climate= is paired as the observations are. Pair those first.")
            return roles.only_variable(dataset, forecast, "forecast", "forecast="), None
        members, truth = roles.find_pair(dataset, forecast, observed)
        if climate is None:
            return members, truth
        from xbride.pairing.observations import with_climate  # which other calls need not load

        return members, with_climate(members, truth, climate)

    def _with_others(
        self, made: xr.Dataset, sides: Sequence[xr.DataArray | None], forecast: roles.Names | None
    ) -> xr.Dataset:
        """With the variables that were not its `sides`, such as weights and regions."""
        used = {side.name for side in sides if side is not None} | made.variables.keys()
        used |= {roles.NARROWING}
        used |= set(forecast) if isinstance(forecast, list) else set()
        others = {
            name: variable
            for name, variable in self._dataset.data_vars.variables.items()
            if name not in used and set(variable.dims) <= set(made.dims)
        }
        return made.assign(others)

    def _score(self, name: str, dim: Dims, shared: Mapping[str, Any], **own: Any) -> xr.Dataset:
        return carried_out(SCORES[name].plan(self._call(dim, shared), **own))

    def _call(self, dim: Dims, options: Mapping[str, Any]) -> Call:
        return Call.on(self._dataset, dim, options)


@xr.register_dataarray_accessor("bride")
class BrideDataArray:
    """Verification of a DataArray of probabilities, and calibration of any new forecast."""

    def __init__(self, forecast: xr.DataArray) -> None:
        self._forecast = forecast

    @spelled_out(*_ESTIMATES)
    def decompose(
        self, observed: Data, dim: Dims = "time", **options: Unpack[_Decomposing]
    ) -> xr.Dataset:
        """The Brier score of these probabilities, with its components and their variances.

        `brier = rel - res + unc + wbv - wbc`. With N cases, and in each bin A cases, the mean
        probability p and the observed frequency f, and with the base rate π:

            rel = Σ A (p - f)² / N      res = Σ A (f - π)² / N      unc = π (1 - π)

        `wbv` and `wbc` are what the probabilities vary within the bins.

        References:
            Siegert (2013), Variance estimation for Brier Score decomposition. Murphy (1973) has the
            components, and Ferro and Fricker (2012) their correction.

        Examples:
            >>> import xbride
            >>> ds = xbride.datasets.probabilities()
            >>> ds.forecast.bride.decompose(ds.observed, dim="time").brier.dims
            ('lead', 'lat', 'lon')
        """
        given: Mapping[str, Any] = options
        return decompose(self._forecast, observed, dim, **given)

    def calibrate(
        self, fit: xr.Dataset, *, by: By = None, member_dim: Hashable | None = None
    ) -> xr.DataArray:
        """Calibrate these new forecasts by a fit from `xbride.calibration`.

        They keep their labels and attributes. See `ds.bride.calibrate` for the method.

        Args:
            by: Needed only if the fit's seasons were given as an array of labels.

        Examples:
            >>> import xbride
            >>> forecast, observed = xbride.datasets.hindcast()
            >>> fit = xbride.calibration(xbride.pair(forecast.sel(init=slice("2019")), observed))
            >>> forecast.sel(init="2020-11-01").bride.calibrate(fit).dims
            ('member', 'lead', 'lat', 'lon')
        """
        from xbride.calibrating.stored import applied  # which `import xbride` need not load

        return applied(fit, self._forecast, by, member_dim)


def _complete_the_help() -> None:
    """An option is explained as by `decompose`, or else by the first method that has it."""
    methods = [
        call for name, call in vars(BrideDataset).items() if callable(call) and name[0] != "_"
    ]
    shared = options_of(decompose, *methods)
    of_events = options_of(BrideDataset.events)
    complete(BrideDataArray.decompose, shared)
    complete(BrideDataArray.calibrate, options_of(BrideDataset.calibrate))
    complete(climatology, of_events)
    shared |= {
        "forecast": "The variable's name, if it has no usual one. A list names several members.",
        "observed": "The same for the observations.",
    }
    complete(BrideDataset.decompose, shared)
    shared |= {  # where `decompose` offers more than the other scores
        "bins": 'A number of equal bins, or their edges; or `"members"`, one for each k/M.',
        "confidence": "A level such as 0.95. Adds `<name>_lower` and `<name>_upper`.",
        "climate_by": 'Strata with a climate of their own, such as `"valid_time.month"`.',
        "ensemble_size": "The members behind each probability, for the fair scores.",
    }
    complete(BrideDataset.verify, shared | of_events)
    for call in (compare, *methods):
        complete(call, shared)


_complete_the_help()
