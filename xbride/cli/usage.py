"""The commands' help, with options grouped by step; and naming a word that has no place."""

import inspect
import os
import re
import shlex
from collections.abc import Sequence

import click

from xbride.files.paths import is_url
from xbride.scores.registry import FLAGS

MOST_UNGROUPED = 16  # options in a command's help

STEPS = {
    "Read": """reference variable forecast-var reference-var observed-var member-dim column
        date-format repeats observed-column observed-date-format missing start end select""",
    "Say what the forecasts are, where their files do not": """kind spread reference-spread units
        reference-units roles lead-units period statistic accumulated resets reorient""",
    "Say what the observations are, where their files do not": """observed-units observed-roles
        observed-period observed-statistic observed-accumulated observed-resets observed-offset
        observed-reorient""",
    "Pair": "leads over same-dates tolerance regrid orography lapse-rate no-pair no-check",
    "Take out the climate": "climate anomalies detrend plain by climatology window",
    "Define the event": """threshold observed-threshold op categories quantile method
        observed-quantiles cross-validate mask-below neighbourhood""",
    "Calibrate": "calibrate calibrate-by nonnegative combine fit",
    "Score": "score dim region group-by weights bins estimator climate-by above below "
    + " ".join(flag.option.replace("_", "-") for flag in FLAGS),
    "Give error bars": """confidence variance independent-dim estimated-thresholds bandwidth
        block-length replicates seed""",
    "Run": "workers memory-limit scheduler checkpoint tally",
    "Write": "output overwrite name reference-name findings",
}


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            option.opts[-1].removeprefix("--"): record
            for option in self.get_params(ctx)
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx))
        }
        if len(records) <= MOST_UNGROUPED:
            super().format_options(ctx, formatter)
            return
        sections = {
            title: [records.pop(name) for name in names.split() if name in records]
            for title, names in STEPS.items()
        }
        for title, rows in (sections | {"Other": list(records.values())}).items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A value's second word would be taken for a file, or for one too many."""
        with_value = {
            name
            for option in self.params
            if isinstance(option, click.Option) and not option.is_flag
            for name in option.opts
        }
        for option, value, word in zip(args, args[1:], args[2:], strict=False):
            if option in with_value and _is_stray(word):
                raise click.UsageError(_about_stray(option, value, word))
        ctx.allow_extra_args = True
        extra = super().parse_args(ctx, args)
        if extra:
            raise click.UsageError(_about_extra(extra))
        return extra


class Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Each with its whole first paragraph, in the order in which they were added."""
        rows = [
            (name, inspect.cleandoc(command.help or "").split("\n\n")[0])
            for name, command in self.commands.items()
        ]
        with formatter.section("Commands"):
            formatter.write_dl(rows)


def _is_stray(word: str) -> bool:
    """Neither an option, nor a file, nor spelled like one."""
    is_option = re.match(r"-+([A-Za-z]|$)", word)
    like_a_file = re.search(r"\.[A-Za-z]\w*/?$|[*?{\[]|^[~/]", word) or is_url(word)
    exists = os.path.exists(word) or os.path.exists(word.partition("=")[2])  # as in NAME=FILE
    return not (is_option or like_a_file or exists)


def _about_stray(option: str, value: str, word: str) -> str:
    is_unit = re.fullmatch(r"[-+.,\d]+", value) and not re.match(r"[-+.\d]", word)
    joined = f"{value} {word}" if is_unit else f"{value.rstrip(',')},{word}"
    return (
        f"{word!r} is no file, and {option} takes one word. If it belongs there, write "
        f"{option} {shlex.quote(joined)}."
    )


def _about_extra(words: Sequence[str]) -> str:
    for word in words:
        if not os.path.exists(word):
            return f"{word!r} is neither an option's value nor a file that the command takes."
    return "There are too many file names. Put a glob in quotes, as in 'hindcast_*.nc'."
