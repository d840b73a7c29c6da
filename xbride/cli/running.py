"""What the commands that read archives share: starting up, and delivering a result."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import click
import numpy as np
import xarray as xr

from xbride.archive.paths import expand
from xbride.archive.stored import fingerprint
from xbride.cases.labels import By, group_labels, joint_codes, labels_along
from xbride.cli import cluster, inputs, printing, verdict
from xbride.cli.destinations import require_own_folder, require_suitable
from xbride.cli.inputs import Archive
from xbride.cli.options import Options, was_given, with_flags
from xbride.cli.pooling import Pooling, counts_of
from xbride.cli.progress import Compute
from xbride.cli.values import advice_on_drift
from xbride.climates.advice import for_overlap, suited_variance
from xbride.conventions import roles
from xbride.engine.memory import require_memory
from xbride.engine.plans import carried_out, computed_together, together
from xbride.report.evidence import Evidence
from xbride.report.remarks import remarks
from xbride.storage.checkpoints import Checkpoint, Work, saved_option
from xbride.storage.writing import is_table, is_zarr, require_free, require_space

_STATISTICS = (
    "bins",
    "estimator",
    "confidence",
    "variance",
    "independent_dim",
    "bandwidth",
    "block_length",
    "replicates",
    "seed",
)
_NO_EFFECT_ON_RESULT = (
    "no_check",
    "findings",
    "output",
    "overwrite",
    "checkpoint",
    "workers",
    "memory_limit",
    "scheduler",
)
_WAY_OUT = (
    "Write to a .zarr store without --checkpoint, which streams; "
    "or take fewer thresholds at a time, or pool with --dim."
)
# A checkpoint names these always, as the first release's did, and other options if they are given.
_FIRST_OPTIONS = (
    *_STATISTICS,
    "forecast_var",
    "observed_var",
    "reference_var",
    "member_dim",
    "regrid",
    "no_pair",
    "start",
    "end",
    "threshold",
    "quantile",
    "op",
    "cross_validate",
    "dim",
    "by",
    "group_by",
    "weights",
)
_TELLING_IF_FALSE = (
    "accumulated",
    "observed_accumulated",
    "window",
    "mask_below",
    "missing",
    "above",
    "below",
)
STREAMED_BYTES = 2**30  # a larger result goes to Zarr chunk by chunk
RESULT_BYTES = 2 * 14 * 8  # of one point: 14 variables, held twice while their chunks are joined


@dataclass(frozen=True)
class Run:
    """A command's opened archives, by role, and the means to compute."""

    archives: dict[str, Archive]
    sources: dict[str, list[int]]
    compute: Compute
    options: Options


@contextmanager
def started(
    patterns: Mapping[str, str], options: dict[str, Any], content: str = "result"
) -> Iterator[Run]:
    """Check the output, start the workers and open the archives."""
    require_suitable(options["output"], content)
    paths = {role: expand(pattern) for role, pattern in patterns.items()}
    fields = [path for field in inputs.field_paths(options) for path in expand(field)]
    everything = [path for of_role in paths.values() for path in of_role]
    require_free(options["output"], overwrite=options["overwrite"], inputs=everything + fields)
    if options.get("checkpoint"):
        require_own_folder(options["checkpoint"], options["output"], everything + fields)

    where = [options[name] for name in ("workers", "memory_limit", "scheduler")]
    seen = {path: fingerprint(path) for path in fields}
    with cluster.computing(everything, *where) as compute:
        archives = inputs.open_archives(patterns, options)
        forecast = archives["forecast"].data
        if paths["forecast"] == paths.get("observed"):
            options["no_pair"] |= _matched_in_one_file(forecast, archives["observed"].data)
        elif "observed" in archives:
            _require_order(forecast, archives["observed"].data)
        if content == "result":  # roughly, before the check reads any value
            points = inputs.result_points(forecast, options)
            if not _streams(options):
                require_memory(RESULT_BYTES * points, _WAY_OUT)
            require_space(options["output"], 8 * points)
        for archive in archives.values():
            seen |= archive.sources
        yield Run(archives, seen, compute, options)


def _require_order(forecast: xr.DataArray, observed: xr.DataArray) -> None:
    def has(data: xr.DataArray, role: roles.Role) -> bool:
        return data.sizes.get(roles.find_dim(data, role), 1) > 1

    for role in (roles.MEMBER, roles.LEAD):
        analysis = role is roles.LEAD and "GRIB_stepType" in observed.attrs  # ERA5 has steps
        marked = any(has(forecast, mark) for mark in (roles.MEMBER, roles.LEAD))
        if (
            has(observed, role)
            and not (marked or analysis)
            and (role is roles.MEMBER or has(observed, roles.START))
        ):
            raise ValueError(
                f"The observed {observed.name!r} has {role.label}s and the forecast has none, so "
                "the arguments seem swapped. The forecast comes first."
            )


def settings_of(options: Options, named: Options) -> dict[str, Any]:
    """The options of the Python call."""
    return {name: options[name] for name in _STATISTICS} | dict(named)


def _matched_in_one_file(forecast: xr.DataArray, observed: xr.DataArray) -> bool:
    if forecast.name == observed.name:
        raise ValueError(
            f"{forecast.name!r} would be verified against itself. Pass the observations too, or "
            "name both variables."
        )
    matched = set(observed.dims) <= set(forecast.dims)
    if matched:
        click.echo("Forecast and observed share files and dimensions, so they are taken as matched")
    return matched


def _streams(options: Options) -> bool:
    return is_zarr(options["output"]) and not options.get("checkpoint")


def settle_variance(
    options: dict[str, Any], cases: xr.Dataset, paired: xr.Dataset, dims: Sequence[Hashable], by: By
) -> str:
    """Unless one was chosen: the variance that suits the cases, which the printed summary takes.

    The maps keep the paper's, unless overlapping periods prove it wrong. Then `options` changes.
    """
    if was_given("variance"):
        return options["variance"]
    step = roles.alias(cases, options["independent_dim"]) or roles.step_of(cases, dims)
    if step not in dims:  # the score says so
        return options["variance"]
    group = _one_group(cases, step, dims, by)
    observed = paired["observed"].isel(group, missing_dims="ignore")
    times = cases[step].variable.isel(group)
    advice = suited_variance(observed, times)
    begun_without = saved_option(options["checkpoint"], "variance") == "independent"
    if for_overlap(observed, times) is not None and not begun_without:
        options["variance"] = advice.choice
        click.echo(f"Variance: {advice.choice}, because {advice.reason}")
    elif advice.choice != options["variance"]:
        click.echo(
            f"Variance: independent in the file. Add --variance {advice.choice}, as {advice.reason}"
        )
    return advice.choice


def _one_group(
    cases: xr.Dataset, step: Hashable, dims: Sequence[Hashable], by: By
) -> dict[Hashable, np.ndarray]:
    """The steps of a group that stands for all. The starts of one month are a year apart."""
    along = [labels for labels in group_labels(by, cases, dims) if step in labels.dims]
    if not along:
        return {}
    first_lead = labels_along(joint_codes(along), {step: cases.sizes[step]})
    return {step: np.flatnonzero(first_lead == first_lead.max())}


def deliver(
    run: Run,
    cases: xr.Dataset,
    work: Work,
    paired: xr.Dataset,
    pooling: Pooling | None,
    evidence: Evidence | None,
    in_batches: Work | None = None,
) -> None:
    """Compute, save and report. With a checkpoint, `in_batches` stands in for `work`."""
    options = run.options
    path = options["output"]
    plans = [work.plan(cases)]
    thorough = evidence is not None and verdict.wants_findings(paired["forecast"], options)
    if evidence is not None and thorough and pooling is not None:
        pooling = pooling.with_strata(evidence.strata)
    if pooling is not None and not options["checkpoint"] and pooling.is_short(cases):
        plans.append(pooling.plan(cases))
    result, *others = carried_out(together(plans))  # lazy: it checks the options and gives the size
    pooled = others[0] if others else None
    require_space(path, result.nbytes * (2.5 if is_table(path) else 1))
    if _streams(options) and result.nbytes > STREAMED_BYTES:
        with run.compute.watching():
            printing.save(result, path, options["overwrite"], alongside=pooled)
        result = xr.open_zarr(path)
        printing.print_counts(counts_of(result), cases, work.dims)
    else:
        require_memory(2 * result.nbytes, _WAY_OUT)
        if options["checkpoint"]:
            result = _with_checkpoint(run, cases, in_batches or work, result)
        elif pooled is None:
            result = run.compute(result)
        else:
            result, pooled = computed_together(
                {"maps": result, "pooled": pooled}, run.compute
            ).values()
        printing.print_counts(counts_of(result), cases, work.dims)
        printing.save(result, path, options["overwrite"])
    printing.print_summary(result, pooled)
    if evidence is not None and thorough:
        verdict.print_findings(evidence, run.compute)
    elif evidence is not None and options["findings"] is None:
        verdict.print_findings_of_summary(evidence, pooled)
    of_drift = advice_on_drift(paired, run.archives["forecast"].data.name, work.dims, options)
    for remark in [*remarks(result, cases, paired), *of_drift]:
        click.echo(f"Note: {with_flags(remark)}")
    click.echo(f"Wrote {path}")


def _with_checkpoint(run: Run, cases: xr.Dataset, work: Work, lazy: xr.Dataset) -> xr.Dataset:
    """The values of the `lazy` result, from the parts that are saved and those still to do."""
    decisive = {name: value for name, value in run.options.items() if _is_recorded(name, value)}
    checkpoint = Checkpoint(run.options["checkpoint"], run.sources, run.compute, click.echo)
    result = checkpoint.run(cases, work, decisive | {"variables": list(lazy)})
    said = {key: text for key, text in lazy.attrs.items() if key in ("warnings", "pairing")}
    return result.assign_attrs(said)  # sums do not keep them


def _is_recorded(name: str, value: object) -> bool:
    """Whether a checkpoint names an option."""
    if name in _NO_EFFECT_ON_RESULT:
        return False
    if name in _FIRST_OPTIONS:
        return True
    return value is not None if name in _TELLING_IF_FALSE else value not in (None, [], False)
