"""`ds.bride` and `da.bride`: thin fronts that find the variables and pass the call on."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import xarray as xr

from xbride.cases.groups import By
from xbride.cases.options import Shared
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims
from xbride.conventions import roles
from xbride.events.definition import events
from xbride.scores import decisions, likelihood, reliability, rps, summaries
from xbride.scores.decisions import Levels
from xbride.scores.decomposition import decompose
from xbride.scores.roc import roc

if TYPE_CHECKING:
    from xbride.plot import Plots

F = TypeVar("F", bound=Callable[..., Any])
_NAMES, _ESTIMATES = ("forecast", "observed"), ("bins", "estimator", "confidence")


def _spelled_out(*more: str) -> Callable[[F], F]:
    """Show `help` and tab completion the options behind `**options`, with their defaults."""
    known = dict(inspect.signature(decompose).parameters)
    for name in ("forecast", "observed"):
        known[name] = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)

    def decorate(method: F) -> F:
        signature = inspect.signature(method)
        *own, _ = signature.parameters.values()
        options = [known[name] for name in (*more, *Shared.__annotations__)]
        method.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
        return method

    return decorate


@xr.register_dataset_accessor("bride")
class BrideDataset:
    """Verification of a Dataset that holds a forecast and an observed variable.

    Every method takes `forecast=` and `observed=`, the variables' names; without them it looks
    for the usual names. The diagnostics also take `variance`, `weights`, `by` and the other
    options of `xbride.decompose`. `weights` and `by` may name a variable of the Dataset.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def events(
        self,
        threshold: Any = None,
        *,
        quantile: Any = None,
        op: str = ">",
        dim: Dims | None = None,
        by: By = None,
        member_dim: Hashable | None = None,
        cross_validate: bool = False,
        forecast: Hashable | None = None,
        observed: Hashable | None = None,
    ) -> xr.Dataset:
        """Turn members into probabilities, and observed values into outcomes.

        A missing member shrinks the ensemble. A forecast with neither members nor physical units
        is taken as a probability already. A Dataset of one variable gives the probabilities alone.

        Args:
            threshold: A number or a list, in the forecast's units; or a DataArray. A dimension
                such as `month` or `dayofyear` is looked up by the valid time, or else by `by`.
            quantile: A level or a list of them. Each point and lead gets its own thresholds,
                separately from the forecast (all members) and from the observations.
            op: `">"`, `">="`, `"<"` or `"<="`, in the data's own precision.
            dim: The dimension of the climatology. By default the time-like one.
            by: Groups with a climatology of their own, such as `"init.month"`.
            member_dim: By default found by CF metadata or its usual names.
            cross_validate: Leave each case's calendar year out of its quantiles.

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
        pair: tuple[xr.DataArray, xr.DataArray | None]
        if observed is None and len(dataset.data_vars) == 1:
            pair = roles.only_variable(dataset, forecast, "forecast", "forecast="), None
        else:
            pair = roles.find_pair(dataset, forecast, observed)
        found = events(
            pair[0],
            pair[1],
            threshold,
            quantile=quantile,
            op=op,
            dim=dim,
            by=self._resolved(by),
            member_dim=member_dim,
            cross_validate=cross_validate,
        )
        used = {array.name for array in pair if array is not None} | found.variables.keys()
        others = {  # such as weights and regions
            name: variable
            for name, variable in dataset.data_vars.variables.items()
            if name not in used and set(variable.dims) <= set(found.dims)
        }
        return found.assign(others)

    @_spelled_out(*_ESTIMATES, *_NAMES)
    def decompose(self, dim: Dims = "time", **options: Any) -> xr.Dataset:
        """The Brier score and its components, with variances. `xbride.decompose` has the options.

        On a summary, only `estimator` and `confidence` are left to choose.

        Examples:
            >>> import xbride
            >>> maps = xbride.datasets.probabilities().bride.decompose(dim="time")
            >>> maps.rel.dims
            ('lead', 'lat', 'lon')
        """
        if summaries.is_summary(self._dataset):
            return summaries.decompose_summary(self._dataset, dim, options)
        forecast, observed, rest = self._arguments(options)
        return decompose(forecast, observed, dim, **rest)

    @_spelled_out(*_NAMES)
    def summarize(self, dim: Hashable = "time", *, bins: Bins = 10, **options: Any) -> xr.Dataset:
        """The sums for each bin and outcome, which can be saved, merged and decomposed.

        `by` may group along `dim`. Weights, pooling, serial and bootstrap variances and fitted bins
        need the full series, and cannot come from a summary.

        Examples:
            >>> import xbride
            >>> summary = xbride.datasets.probabilities().bride.summarize(dim="time")
            >>> summary["count"].dims
            ('lead', 'lat', 'lon', 'bin', 'outcome')
        """
        return summaries.summarize(self._request(dim, options, fair=True), bins)

    @_spelled_out(*_NAMES)
    def reliability(
        self,
        dim: Dims = "time",
        *,
        bins: Bins = 10,
        confidence: float = 0.95,
        **options: Any,
    ) -> xr.Dataset:
        """The reliability diagram of each point, along a `bin` dimension.

        Returns:
            `count`, `forecast_mean`, `observed_frequency` with `_var`, `_lower` and `_upper`
            (Wilson's interval), `base_rate` and `n`. A calibrated forecast's frequency would lie
            between `consistency_lower` and `consistency_upper`.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.2, 0.9]), "y": ("time", [0, 1, 1])})
            >>> ds.bride.reliability(bins=2).observed_frequency.values.tolist()
            [0.5, 1.0]
        """
        return reliability.reliability(self._request(dim, options), bins, confidence)

    @_spelled_out(*_NAMES)
    def roc(
        self,
        dim: Dims = "time",
        *,
        bins: Bins | None = None,
        curve: bool = True,
        **options: Any,
    ) -> xr.Dataset:
        """The ROC curve, and the area under it with DeLong's variance.

        Args:
            dim: The dimensions of the cases.
            bins: By default the area is exact, and the curve has a `cut` for each k/M of an
                ensemble, or else for each case. Bins need only the sums, and so no whole series.
            curve: False leaves the curve out, which on a grid is as large as the data.

        Returns:
            `false_alarm_rate` and `hit_rate` of warning when p exceeds `cutoff`; `auc`,
            `auc_var` and `n`.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.4, 0.3, 0.8]), "y": ("time", [0, 0, 1, 1])})
            >>> float(ds.bride.roc().auc)
            0.75
        """
        return roc(self._request(dim, options), bins, curve)

    @_spelled_out(*_NAMES)
    def value(
        self,
        dim: Dims = "time",
        *,
        cost_loss: Levels = None,
        bins: Bins | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """The relative economic value: 1 for a perfect forecast, 0 for the climatology.

        Args:
            dim: The dimensions of the cases.
            cost_loss: The users' cost/loss ratios. By default 0.05, 0.1, ..., 0.95.
            bins: Further cutoffs to try for `potential_value`. By default each k/M, or twentieths.

        Returns:
            `value` and `value_var` for acting when p exceeds the ratio, `potential_value` for the
            best cutoff in hindsight, and `n`.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.4, 0.3, 0.8]), "y": ("time", [0, 0, 1, 1])})
            >>> ds.bride.value(cost_loss=[0.5]).value.values.tolist()
            [0.5]
        """
        return decisions.value(self._request(dim, options), cost_loss, bins)

    @_spelled_out(*_NAMES)
    def murphy(self, dim: Dims = "time", *, theta: Levels = None, **options: Any) -> xr.Dataset:
        """The mean elementary scores: θ for a false alarm (p > θ), and 1 - θ for a miss.

        Twice their integral over θ is the Brier score. `theta` is by default 0.05, 0.1, ..., 0.95.

        Returns:
            `elementary_score`, `elementary_score_var` and `n`.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.1, 0.4, 0.3, 0.8]), "y": ("time", [0, 0, 1, 1])})
            >>> ds.bride.murphy(theta=[0.2, 0.5]).elementary_score.values.tolist()
            [0.05, 0.125]
        """
        return decisions.murphy(self._request(dim, options), theta)

    @_spelled_out(*_NAMES)
    def rps(
        self,
        dim: Dims = "time",
        *,
        bins: Bins = 10,
        estimator: str | Sequence[str] = "traditional",
        threshold_dim: Hashable | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """The ranked probability score: the sum of the Brier scores over the thresholds.

        A case that is missing at one threshold is dropped at all. The variances account for the
        correlation between thresholds. `threshold_dim` is by default `threshold` or `quantile`.

        Returns:
            `rps`, `rpss` (1 - rps/unc), `rel`, `res`, `unc`, and for ensembles `rps_fair` and
            `rpss_fair`, each with `_var`; `wbv`, `wbc` and `n`.

        Examples:
            >>> import xbride
            >>> paired = xbride.pair(*xbride.datasets.hindcast())
            >>> terciles = paired.bride.events(quantile=[1/3, 2/3])
            >>> terciles.bride.rps(dim="init").rpss.dims
            ('lead', 'lat', 'lon')
        """
        return rps.rps(self._request(dim, options, fair=True), bins, estimator, threshold_dim)

    @_spelled_out(*_NAMES)
    def likelihood(self, dim: Dims = "time", **options: Any) -> xr.Dataset:
        """The likelihood-base rate decomposition: by outcome, and so with no bins.

        `brier = refinement - discrimination + type2_bias`, where these are the variance of p, the
        variance of E(p | y), and the mean of (E(p | y) - y)².

        Returns:
            Those four, each with `_var`; and `n`.

        Examples:
            >>> import xarray as xr, xbride
            >>> ds = xr.Dataset({"p": ("time", [0.25, 0.75]), "y": ("time", [0, 1])})
            >>> float(ds.bride.likelihood().discrimination)
            0.0625
        """
        return likelihood.likelihood(self._request(dim, options))

    @property
    def plot(self) -> "Plots":
        """Figures of a result."""
        from xbride.plot import Plots

        return Plots(self._dataset)

    def _arguments(self, options: Mapping[str, Any]) -> tuple[xr.DataArray, xr.DataArray, Any]:
        rest, dataset = dict(options), self._dataset
        if summaries.is_summary(dataset):
            raise ValueError("A summary can only be merged or decomposed. Call this on the cases.")
        pair = roles.find_pair(dataset, rest.pop("forecast", None), rest.pop("observed", None))
        rest |= {name: self._resolved(rest[name]) for name in ("by", "weights") if name in rest}
        rest.setdefault("ensemble_size", dataset.get(roles.ENSEMBLE_SIZE))
        return *pair, rest

    def _request(self, dim: Dims, options: Mapping[str, Any], *, fair: bool = False) -> Request:
        forecast, observed, rest = self._arguments(options)
        return Request.of({"forecast": forecast}, observed, dim, rest, fair=fair)

    def _resolved(self, item: Any) -> Any:
        """A data variable's name as that variable, also inside a list of names."""
        if isinstance(item, list | tuple) and any(isinstance(each, str) for each in item):
            return [self._resolved(each) for each in item]
        return (
            self._dataset[item]
            if isinstance(item, str) and item in self._dataset.data_vars
            else item
        )


@xr.register_dataarray_accessor("bride")
class BrideDataArray:
    """Verification of a DataArray of probabilities."""

    def __init__(self, forecast: xr.DataArray) -> None:
        self._forecast = forecast

    @_spelled_out(*_ESTIMATES)
    def decompose(self, observed: Any, dim: Dims = "time", **options: Any) -> xr.Dataset:
        """The same as `xbride.decompose(forecast, observed, dim, **options)`.

        Examples:
            >>> import xbride
            >>> ds = xbride.datasets.probabilities()
            >>> ds.forecast.bride.decompose(ds.observed, dim="time").brier.dims
            ('lead', 'lat', 'lon')
        """
        return decompose(self._forecast, observed, dim, **options)
