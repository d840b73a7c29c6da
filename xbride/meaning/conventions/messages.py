"""Messages to the user: the warning for what is suggested but not proven, and words for lists."""

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

import xarray as xr

F = TypeVar("F", bound=Callable[..., Any])
CHECKED = "checked"  # the attribute of observations whose pairing has been checked on the values
POINTER = "xbride.describe(data) shows what each side is taken for."
_GIVEN: ContextVar[list[str] | None] = ContextVar("doubts", default=None)
_HELD: ContextVar[list[str] | None] = ContextVar("held back", default=None)


class VerificationWarning(UserWarning):
    """A result may be wrong. The message names the option that settles the question."""


def warn(message: str) -> None:
    """Warn, pointing at the caller's own line."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    package = str(Path(__file__).parents[2])
    frame = inspect.currentframe()
    level = 1
    inside = package, contextlib.__file__
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame = frame.f_back
        level = level + 1
    if (given := _GIVEN.get()) is not None:
        given.append(message)
    warnings.warn(str(message), VerificationWarning, stacklevel=level)


@contextlib.contextmanager
def held_back() -> Iterator[list[str]]:
    """Collect the warnings of a block in a list, in place of raising them."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextlib.contextmanager
def pointing_to_describe() -> Iterator[None]:
    """For a step whose errors may come of a meaning that was misread."""
    try:
        yield
    except ValueError as error:
        if type(error) is ValueError and POINTER not in str(error):
            error.args = (f"{error} {POINTER}",)
        raise


def keep_findings(observed: xr.Variable, findings: list[str]) -> None:
    """Warn of each, and let the variable keep them, for results and reports to repeat."""
    notes = dict.fromkeys([*observed.attrs.get("warnings", "").splitlines(), *findings])
    kept = {"warnings": "\n".join(notes)} if notes else {}
    observed.attrs = observed.attrs | kept | {CHECKED: 1}
    for finding in findings:
        warn(finding)


def recording(step: F) -> F:
    """Let a step's Dataset keep the warnings given so far, for results and reports to repeat."""

    @functools.wraps(step)
    def recorded(*arguments: Any, **options: Any) -> Any:
        given: list[str] = []
        token = _GIVEN.set(given)
        try:
            result = step(*arguments, **options)
        finally:
            _GIVEN.reset(token)
        earlier = getattr(arguments[1], "attrs", {}).get("warnings") if len(arguments) > 1 else None
        if notes := "\n".join(filter(None, [earlier, *given])):
            result.variables["observed" if "observed" in result else "forecast"].attrs[
                "warnings"
            ] = notes
        return result

    return cast(F, recorded)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """As in "1 file" and "1,200 files"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"


def joined(words: Sequence[str], last: str = "and") -> str:
    """As in "1, 2 and 3"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {last} {words[-1]}"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves "CRPS" and "hPa" as they are."""
    return text[:1].upper() + text[1:]
