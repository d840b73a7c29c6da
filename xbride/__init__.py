"""Brier score decomposition, with sampling variances, for gridded and ensemble forecasts.

The names in `__all__` and the `.bride` accessors are the public interface. The rest is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from xbride import accessor as accessor
from xbride import trees as trees
from xbride.events.climatology import climatology
from xbride.meaning.conventions.messages import VerificationWarning
from xbride.meaning.conventions.metadata import VERSION as __version__
from xbride.meaning.description import describe
from xbride.scores.comparison import compare
from xbride.scores.decomposition import decompose
from xbride.scores.false_discoveries import fdr

if TYPE_CHECKING:
    from xbride import datasets
    from xbride.calibrating.steps import calibration
    from xbride.files.opening import open_archive
    from xbride.merging import merge
    from xbride.pairing.pair import pair
    from xbride.pairing.persistence import persistence
    from xbride.scores.scorecards.tallying import tally
    from xbride.verifying import verify

__all__ = [
    "VerificationWarning",
    "__version__",
    "calibration",
    "climatology",
    "compare",
    "datasets",
    "decompose",
    "describe",
    "fdr",
    "merge",
    "open_archive",
    "pair",
    "persistence",
    "tally",
    "verify",
]

_ON_DEMAND = {
    "calibration": "xbride.calibrating.steps",
    "verify": "xbride.verifying",
    "merge": "xbride.merging",
    "tally": "xbride.scores.scorecards.tallying",
    "open_archive": "xbride.files.opening",
    "pair": "xbride.pairing.pair",
    "persistence": "xbride.pairing.persistence",
}


def __getattr__(name: str) -> Any:
    """Load what `decompose` does not need only when it is asked for."""
    if name == "datasets":
        return importlib.import_module("xbride.datasets")
    if name in _ON_DEMAND:
        return getattr(importlib.import_module(_ON_DEMAND[name]), name)
    raise AttributeError(f"module 'xbride' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
