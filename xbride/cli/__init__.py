"""The `xbride` command. Start at `verifying.py`."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence

import click

from xbride._engine.memory import TooLargeError, is_lack_of_memory
from xbride.cli import (
    calibrating,
    checking,
    climatology,
    cluster,
    compiling,
    demo,
    figures,
    options,
    reporting,
    scorecard,
    summaries,
    verifying,
)
from xbride.cli.usage import Group
from xbride.meaning.conventions.messages import VerificationWarning
from xbride.meaning.conventions.metadata import VERSION


@click.group(
    cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(VERSION, prog_name="xbride")
def xbride() -> None:
    """Verify gridded probability and ensemble forecasts, with error bars."""


for command in (
    checking.describe,
    verifying.verify,
    verifying.compare,
    scorecard.scorecard,
    summaries.summarize,
    summaries.merge,
    climatology.climatology,
    calibrating.calibrate,
    figures.plot,
    reporting.report,
    demo.demo,
    compiling.compile_kernels,
):
    xbride.add_command(command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's error is a message and an exit status, with no traceback."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # SIGTERM is what a batch system sends at its limit.
    earlier = {number: signal.signal(number, _stop) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", VerificationWarning)
            xbride.main(arguments, "xbride", standalone_mode=False, obj=arguments)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        _fail(f"{error.format_message()} See --help.", error.exit_code)
    except Exception as error:
        message = _explained(error)
        if message is None or os.environ.get("XBRIDE_TRACEBACK"):
            raise
        _fail(message, 1)
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _explained(error: Exception) -> str | None:
    """None for what can only be a fault of ours."""
    if is_lack_of_memory(error) and not isinstance(error, TooLargeError):
        detail = str(error).strip().split("\n")[0].rstrip(".") or type(error).__name__
        return (
            f"There is not enough memory ({detail}). Ask for more, or use fewer CPUs. "
            f"{cluster.KEEP_WORK}"
        )
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return _with_flags(str(error)) or type(error).__name__
    return None


def _fail(message: str, status: int) -> None:
    click.echo(f"xbride: error: {message}", err=True)
    sys.exit(status)


def _stop(number: int, _: object) -> None:
    _fail("Interrupted." if number == signal.SIGINT else "Terminated.", 128 + number)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"xbride: warning: {_with_flags(str(message))}", err=True)


def _with_flags(message: str) -> str:
    return options.with_flags(message, xbride.commands.values())
