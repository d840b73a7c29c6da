"""Looking at the inputs: `xbride describe`, and the check that each command makes first."""

from collections.abc import Hashable, Mapping
from typing import Any

import click
import xarray as xr

from xbride.cli import options as flags
from xbride.cli.options import scores_values, wants_anomalies, was_given
from xbride.cli.parsing import field_path
from xbride.cli.usage import Command
from xbride.files.formats import UnreadableFileError
from xbride.files.joining import by_variables, combine
from xbride.files.opening import open_archive, open_files
from xbride.meaning import description
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import keep_findings
from xbride.meaning.kinds import KEY
from xbride.pairing.checking.check import findings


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


@click.command(cls=Command)
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--variable",
    metavar="NAME",
    help="Describe only this variable; GROUP/NAME in a file with groups.",
)
@flags.tables
@flags.forecast_meaning
def describe(files: tuple[str, ...], **options: Any) -> None:
    """Show what each variable of FILES is taken for, and why.

    Each fact is declared by the file, given by an option, or assumed. The other commands take the
    same options for the forecast, and with --observed- in front for the observations.
    """
    group, _, name = (options.pop("variable") or "").rpartition("/")
    of_tables = [options.pop(name) for name in ("columns", "date_format", "repeats")]
    opened = open_files(files, group or None, *of_tables)
    datasets = [combine(alike) for alike in by_variables(opened)]
    if name:
        holding = next((dataset for dataset in datasets if name in dataset), datasets[0])
        datasets = [roles.only_variable(holding, name, "wanted", "--variable").to_dataset()]
    text = "\n\n".join(description.describe(dataset, **options) for dataset in datasets)
    click.echo(flags.with_flags(text))
