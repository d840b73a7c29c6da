"""From the text of an option to its value, as click's callbacks."""

import os
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import click
from click import Context, Parameter

from xbride.events.thresholds import WITH_UNITS


def as_words(_: Context, __: Parameter, values: Sequence[str]) -> list[str]:
    """A repeated or comma-separated option as one list."""
    return [word.strip() for value in values for word in value.split(",") if word.strip()]


def as_numbers(
    context: Context, option: Parameter, values: Sequence[str]
) -> float | list[float] | None:
    try:
        numbers = [float(Fraction(word)) for word in as_words(context, option, values)]
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(
            f"{','.join(values)!r} is not numbers such as 0.2 or 1/3,2/3."
        ) from None
    return numbers if len(numbers) > 1 else next(iter(numbers), None)


def as_threshold(
    context: Context, option: Parameter, values: Sequence[str]
) -> str | list[str] | float | list[float] | None:
    if len(values) == 1 and not values[0].isdigit() and field_path(values[0]):
        return values[0]
    words = as_words(context, option, values)
    if words and all(
        WITH_UNITS.fullmatch(word) and not re.fullmatch(r"[-\d.]+/\d+", word) for word in words
    ):
        return words if len(words) > 1 else words[0]
    return as_numbers(context, option, values)


def as_leads(
    context: Context, option: Parameter, values: Sequence[str]
) -> dict[str, Sequence[str]] | None:
    windows: dict[str, Sequence[str]] = {}
    for word in as_words(context, option, values):
        name, _, span = word.rpartition("=")
        ends = re.split(r":|(?<=\w)-", span)
        windows[name or "-".join(ends)] = (ends[0], ends[-1]) if len(ends) < 3 else ends
    return windows or None


def as_period(_: Context, __: Parameter, value: str | None) -> list[str] | None:
    return None if value is None else re.split(r"[,:]|(?<=^\d{4})-(?=\d{4}$)", value)


def as_columns(_: Context, __: Parameter, values: Sequence[str]) -> dict[str, Any] | None:
    pairs = (value.partition("=") for value in values)
    return {role: names.split(",") if "," in names else names for role, _, names in pairs} or None


def as_roles(context: Context, option: Parameter, values: Sequence[str]) -> dict[str, str] | None:
    pairs = [word.rpartition("=") for word in as_words(context, option, values)]
    if not all(name for name, _, _ in pairs):
        raise click.BadParameter(f"{','.join(values)!r} is not like horizon=lead,run=member.")
    return {name: role for name, _, role in pairs} or None


def field_path(spec: object) -> tuple[str, str | None] | None:
    """FILE[:VARIABLE] as its two parts, or None for anything that is not meant as a file."""
    if not isinstance(spec, str):
        return None
    path, _, name = spec.rpartition(":")
    if os.path.exists(spec) and spec not in ("area", "equal", "coslat"):
        return spec, None
    if not os.path.exists(path) and re.search(
        r"\.(nc4?|zarr|gri?b2?|csv|txt|xlsx?|parquet)(:|$)", spec, re.IGNORECASE
    ):
        raise FileNotFoundError(f"The file {path or spec!r} does not exist. Check the path.")
    return (path, name) if os.path.exists(path) else None


def as_bins(context: Context, option: Parameter, value: str) -> str | float | list[float] | None:
    if "," in value:
        return as_numbers(context, option, [value])
    return int(value) if value.lstrip("-").isdigit() else value


def as_estimator(context: Context, option: Parameter, values: Sequence[str]) -> str | list[str]:
    names = as_words(context, option, values) or ["traditional"]
    return names if len(names) > 1 else names[0]
