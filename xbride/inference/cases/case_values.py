"""Any values of each case, as a term that adds to a table of means and to the influence series."""

from dataclasses import dataclass

import numpy as np

from xbride._engine.selections import as_indexer
from xbride.inference.statistics.means import CASE_COUNT, FIRST, TOTAL, TOTAL2, means

BAD_WEIGHTS = (
    "'weights' has negative, infinite or NaN values, but a weight is finite and at least 0. "
    "To leave points out, give them zero, as with weights.fillna(0)."
)


def require_valid_weights(weights: np.ndarray) -> None:
    if not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError(BAD_WEIGHTS)


@dataclass(frozen=True)
class CaseValues:
    """`values` are (..., point, pooled, step, value), and zero where a case is not `present`."""

    values: np.ndarray
    present: np.ndarray

    @classmethod
    def of(cls, *values: np.ndarray) -> "CaseValues":
        """A case counts if it has all the values."""
        joined = np.moveaxis(np.stack(np.broadcast_arrays(*values)), 0, -1).astype(
            float, copy=False
        )
        missing = np.isnan(joined).any(-1)
        if missing.any():
            np.copyto(joined, 0, where=missing[..., None])
        return cls(joined, ~missing)

    def table(self, weights: np.ndarray | None) -> np.ndarray:
        table = np.empty((*self.present.shape[:-2], 1, 1, FIRST + self.values.shape[-1]))
        sums = table[..., 0, 0, :]
        cases = (-2, -1)
        if weights is None:
            sums[..., :FIRST] = self.present.sum(cases)[..., None]
            sums[..., FIRST:] = self.values.sum((-3, -2))
            return table
        require_valid_weights(weights)
        w = weights * self.present
        sums[..., TOTAL] = w.sum(cases)
        sums[..., CASE_COUNT] = (w > 0).sum(cases)
        sums[..., TOTAL2] = (w**2).sum(cases)
        sums[..., FIRST:] = np.einsum(
            "...stf,...st->...f", self.values, w.astype(self.values.dtype)
        )
        return table

    def add_series(
        self,
        weights: np.ndarray | None,
        table: np.ndarray,
        influence: np.ndarray,
        units: np.ndarray,
        series: np.ndarray,
        share_series: int,
    ) -> None:
        """As `kernels.influence.add_series` does for probabilities."""
        w = self.present if weights is None else weights * self.present
        influence, centre = (np.where(np.isfinite(x), x, 0) for x in (influence, means(table)))
        used = np.asarray(influence.any(tuple(range(influence.ndim - 2))))
        by_unit = None if series.shape[-2] == units.size else np.eye(series.shape[-2])[units]
        order = as_indexer(np.argsort(units))

        def add(index: int, psi: np.ndarray) -> None:
            steps = psi.sum(-2) if psi.shape[-2] != 1 else psi[..., 0, :]
            series[..., index] += steps[..., order] if by_unit is None else steps @ by_unit

        for index in np.flatnonzero(used.any(0)):
            needed = np.flatnonzero(used[:, index])
            scattered = 4 * needed.size < needed[-1] - needed[0]  # then a copy costs less
            columns = needed if scattered else slice(needed[0], needed[-1] + 1)
            values = self.values[..., columns]
            slopes = influence[..., columns, index]
            alike = np.empty_like(values[..., 0, 0, :])  # in its memory order, for einsum
            alike[...] = slopes
            psi = (
                np.einsum("...stf,...f->...st", values, alike)
                - (centre[..., columns] * alike).sum(-1)[..., None, None]
            )
            add(int(index), psi * w)
        if share_series >= 0:
            add(share_series, w / np.maximum(table[..., TOTAL], 1e-300))
