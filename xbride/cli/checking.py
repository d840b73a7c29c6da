"""The check of the pairs that each command makes before its work."""

from collections.abc import Hashable, Mapping
from typing import Any

import click
import xarray as xr

from xbride.archive.formats import UnreadableFileError
from xbride.archive.opening import open_archive
from xbride.checking.check import findings
from xbride.cli.options import scores_values, wants_anomalies, was_given
from xbride.cli.parsing import field_path
from xbride.conventions.doubts import keep_findings
from xbride.meaning.kinds import KEY


def check(
    paired: xr.Dataset, forecast: Hashable, observed: Hashable, options: Mapping[str, Any]
) -> None:
    """`forecast` and `observed` are the variables' names in their files."""
    if options["no_check"]:
        return
    kind = {} if options["kind"] is None else {KEY: options["kind"]}
    try:
        messages = findings(
            paired["forecast"].rename(forecast).assign_attrs(kind),
            paired["observed"].rename(observed),
            op=options["op"] if "op" in options and was_given("op") else None,
            quantiles=_has_own_thresholds(options),
            member_dim=options["member_dim"],
            anomalies=wants_anomalies(options),
        )
    except UnreadableFileError as error:  # the work that comes before that file can still be kept
        click.echo(f"Not checked: {error}")
        return
    keep_findings(paired.variables["observed"], messages)


def _has_own_thresholds(options: Mapping[str, Any]) -> bool:
    """Whether every score is of events that a scale or an offset between the sides leaves alone."""
    if scores_values(options):
        return False
    if options["quantile"] is not None or options.get("observed_threshold") is not None:
        return True
    saved = field_path(options.get("threshold"))
    return saved is not None and {"forecast", "observed"} <= set(open_archive(saved[0]))
