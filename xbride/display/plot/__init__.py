"""Figures of results, reached as `result.bride.plot`. Start here."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xbride.display.plot import curves
from xbride.display.plot.maps import draw_maps


class Plots:
    """Each method computes a lazy result, draws on `ax` or on a new figure, and returns that.

    In line figures each remaining dimension gives more lines, so select a point or pool first.

    Examples:
        >>> import xbride
        >>> ds = xbride.datasets.probabilities()
        >>> figure = ds.bride.decompose().bride.plot.maps()
        >>> ax = ds.bride.roc(dim=["time", "lat", "lon"], bins=10).bride.plot.roc()
        >>> ax.get_ylabel()
        'Hit rate'
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def maps(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        sd: bool = True,
        stipple: bool | xr.DataArray = True,
        ax: Axes | Sequence[Axes] | np.ndarray | None = None,
    ) -> Figure:
        """Maps of components or differences, with a row for each lead, threshold or group.

        Differences and skill scores are centred on zero, and points with no data or no event are
        grey. A field that is the same everywhere is given as a number.

        Args:
            variables: By default the skill, and the components or their differences. With `ax`,
                only the latter.
            sd: Also map each variable's standard deviation.
            stipple: A mask of the points to dot. True dots those whose `<name>_pvalue` passes
                `xbride.fdr`, with all rows as one family.
            ax: One Axes for each map, row by row. Cartopy's axes work too.
        """
        return draw_maps(self._result, variables, sd, stipple, ax)

    def components(
        self,
        x: Hashable | None = None,
        *,
        variables: str | Sequence[str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Components against `x`, by default the lead or threshold, with intervals or ± 2 sd."""
        return curves.draw_components(self._result, x, variables, ax)

    def reliability(self, *, ax: Axes | None = None) -> Axes:
        """The attributes diagram of `ds.bride.reliability()`, with its sharpness histogram."""
        return curves.draw_reliability(self._result, ax)

    def roc(self, *, ax: Axes | None = None) -> Axes:
        """The curves of `ds.bride.roc()`, with their areas."""
        return curves.draw_roc(self._result, ax)

    def ranks(self, *, ax: Axes | None = None) -> Axes:
        """The histograms of `ds.bride.ranks()`, with their tests."""
        return curves.draw_ranks(self._result, ax)

    def quantile_score(self, *, ax: Axes | None = None) -> Axes:
        """The coverage of each level of `ds.bride.quantile_score()`, with the interval score."""
        return curves.draw_coverage(self._result, "ds.bride.quantile_score()", ax)

    def value(self, *, ax: Axes | None = None) -> Axes:
        """The curves of `ds.bride.value()`."""
        return curves.draw_value(self._result, ax)

    def murphy(self, *, ax: Axes | None = None) -> Axes:
        """The curves of `ds.bride.murphy()`. Lower is better."""
        return curves.draw_murphy(self._result, ax)

    def contingency(self, *, ax: Axes | None = None) -> Axes:
        """The performance diagram of `ds.bride.contingency()`. The upper right is perfect."""
        return curves.draw_performance(self._result, ax)

    def fss(self, *, ax: Axes | None = None) -> Axes:
        """The curves of `ds.bride.fss()` by window, with the score that counts as useful."""
        return curves.draw_fss(self._result, ax)

    def scorecard(self) -> Figure:
        """The coloured grid of `sums.bride.scorecard()`, with a block for each region."""
        from xbride.display.plot.scorecards import draw_scorecard

        return draw_scorecard(self._result)
