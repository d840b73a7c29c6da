"""`xbride.merge`, for both kinds of sums."""

from collections.abc import Iterable

import xarray as xr

from xbride.scores.scorecards.joining import joined
from xbride.scores.scorecards.layout import is_tally
from xbride.scores.summaries import merged


def merge(summaries: Iterable[xr.Dataset]) -> xr.Dataset:
    """Add summaries of different periods into the summary of them all; or join tallies.

    Different bins, events, grids or pairings, and a step that is in two summaries, are errors.
    Tallies may also differ in their variables, levels and leads.

    Args:
        summaries: Datasets from `ds.bride.summarize`, in memory or opened from files.

    Examples:
        >>> import xbride
        >>> ds = xbride.datasets.probabilities(times=100)
        >>> halves = [ds.isel(time=part).bride.summarize() for part in (slice(50), slice(50, 100))]
        >>> int(xbride.merge(halves).bride.decompose().n.max())
        100
    """
    parts = [summaries] if isinstance(summaries, xr.Dataset) else list(summaries)
    if not parts:
        raise ValueError("There are no summaries to merge. Pass a list of at least one.")
    names = [_name(part, i) for i, part in enumerate(parts)]
    return joined(parts, names) if any(map(is_tally, parts)) else merged(parts, names)


def _name(summary: object, position: int) -> str:
    source = getattr(summary, "encoding", {}).get("source")
    return repr(source) if source else f"summary {position + 1}"
