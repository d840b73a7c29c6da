"""The `xbride` command. It may import any layer. Start at `verifying.py`."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from xbride.cli import demo, figures, summaries, verifying
from xbride.conventions.metadata import VERSION


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="xbride")
def xbride() -> None:
    """Verify gridded probability and ensemble forecasts, with error bars."""


for command in (
    verifying.verify,
    verifying.compare,
    summaries.summarize,
    summaries.merge,
    figures.plot,
    demo.demo,
):
    xbride.add_command(command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's error is a message and an exit status, with no traceback."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    earlier = signal.signal(signal.SIGTERM, _terminate)  # what a batch system sends at its limit
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            xbride.main(arguments, "xbride", standalone_mode=False, obj=arguments)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        message = error.format_message()
        if "unexpected extra argument" in message:
            message = "There are too many file names. Put a glob in quotes, as in 'hindcast_*.nc'."
        _fail(f"{message} See --help.", error.exit_code)
    except click.Abort:
        _fail("Interrupted.", 130)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        if os.environ.get("XBRIDE_TRACEBACK"):
            raise
        _fail(str(error) or type(error).__name__, 1)
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _fail(message: str, status: int) -> None:
    click.echo(f"xbride: error: {message}", err=True)
    sys.exit(status)


def _terminate(number: int, _: Any) -> None:
    _fail("Terminated.", 128 + number)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"xbride: warning: {message}", err=True)
