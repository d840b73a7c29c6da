"""`xbride describe`."""

from typing import Any

import click

from xbride.archive.joining import by_variables, combine
from xbride.archive.opening import open_files
from xbride.cli import options as flags
from xbride.cli.usage import Command
from xbride.conventions import roles
from xbride.meaning import description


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
    opened = open_files(files, group or None, options.pop("columns"), options.pop("date_format"))
    datasets = [combine(alike) for alike in by_variables(opened)]
    if name:
        holding = next((dataset for dataset in datasets if name in dataset), datasets[0])
        datasets = [roles.only_variable(holding, name, "wanted", "--variable").to_dataset()]
    text = "\n\n".join(description.describe(dataset, **options) for dataset in datasets)
    click.echo(flags.with_flags(text))
