"""`--checkpoint`: which options a checkpoint records, and what work it is given."""

from collections.abc import Hashable, Iterable, Mapping

import click
import xarray as xr

from xbride._engine.plans import Plan
from xbride.cli.options import wants_anomalies
from xbride.cli.running import Run
from xbride.files.checkpoints import FILE, Checkpoint, Work
from xbride.verification.evidence import Evidence, Wanted

_NO_EFFECT_ON_RESULT = """no_check findings output overwrite checkpoint workers memory_limit
    scheduler"""
# A checkpoint names these always, as the first release's did, and other options if they are given.
_FIRST_OPTIONS = """bins estimator confidence variance independent_dim bandwidth block_length
    replicates seed forecast_var observed_var reference_var member_dim regrid no_pair start end
    threshold quantile op cross_validate dim by group_by weights"""
_TELLING_IF_FALSE = """accumulated observed_accumulated window mask_below missing above below
    nonnegative lapse_rate"""


def with_checkpoint(
    run: Run, evidence: Evidence, wanted: Mapping[str, Wanted], lazy: Mapping[str, xr.Dataset]
) -> dict[str, xr.Dataset]:
    """Give the `lazy` results their values, from the parts that are saved and those still to do."""
    subject = evidence.subject
    settings = evidence.settings
    error_bars = settings.grouped
    options = {**run.options, "variance": error_bars.variance.value}
    if "estimated_thresholds" in options:
        options["estimated_thresholds"] = error_bars.estimated_thresholds
    recorded = {name: value for name, value in options.items() if _is_recorded(name, value)}

    def plan(slab: Mapping[Hashable, slice], names: Iterable[str]) -> Plan[dict[str, xr.Dataset]]:
        return evidence.isel(slab).plan({name: wanted[name] for name in names})

    # These steps need all their starts at once, and the climate of values keeps them.
    has_own_climate = options["quantile"] is not None or wants_anomalies(options)
    has_own_climate |= options["calibrate"]
    work = Work(
        inputs=[data for data in vars(subject).values() if isinstance(data, xr.Dataset)],
        dims=[*(dim for dim in settings.dims if dim != settings.step), settings.step],
        lazy=lazy,
        by_point=[name for name, each in wanted.items() if each.is_by_point],
        plan=plan,
        in_batches=not (
            has_own_climate or any(not each.of_events and each.skill for each in settings.scores)
        ),
        uncut=settings.places if any(each.needs_neighbours for each in settings.scores) else [],
    )
    checkpoint = Checkpoint(run.options["checkpoint"], run.sources, run.compute, click.echo)
    return checkpoint.run(work, recorded | {"variables": list(lazy[FILE])})


def _is_recorded(name: str, value: object) -> bool:
    if name in _NO_EFFECT_ON_RESULT.split():
        return False
    if name in _FIRST_OPTIONS.split():
        return True
    return (
        value is not None
        if name in _TELLING_IF_FALSE.split()
        else value not in (None, [], (), False)
    )
