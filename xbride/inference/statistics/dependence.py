"""From an influence series to a variance, under three assumptions about time.

All three are ‖Pψ‖² for a matrix P over *units*, which are single steps or blocks of them. The
sums of ψ over each unit add over chunks of time and space.
"""

from dataclasses import dataclass, replace

import numpy as np

MOST_AUTOMATIC_DOF = 100  # more would barely narrow an interval, and memory would grow with time
COSINES = 0.3  # Lazarus et al. (2018) have 0.4, which is too many for short, sticky records
BLOCKS_PER_COSINE = 2  # slow cosines barely change within a block, and blocks make them cheap


@dataclass(frozen=True)
class SamplingVariance:
    """The sampling variances of some estimates.

    `variance` is (..., series) and `dof`, its degrees of freedom, is (...). `covariance` is
    (..., series, series), or None if the variances came from sums of independent cases.
    """

    variance: np.ndarray
    dof: np.ndarray
    covariance: np.ndarray | None = None
    of_fit: np.ndarray | float = 0.0  # what `FitNoise` adds to a skill, over the squared score

    @property
    def matrix(self) -> np.ndarray:
        if self.covariance is None:
            raise TypeError("The sums do not hold the covariance of these series.")
        return self.covariance

    def of(self, series: slice) -> "SamplingVariance":
        covariance = self.matrix[..., series, series]
        return replace(self, variance=self.variance[..., series], covariance=covariance)


@dataclass(frozen=True)
class Projection:
    """`units` gives the unit of each step, and `matrix` is P; None stands for the identity."""

    units: np.ndarray
    matrix: np.ndarray | None = None
    dof: int = 0

    @property
    def count(self) -> int:
        """Of the units."""
        return int(self.units.max(initial=-1)) + 1

    def apply(self, series: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Pψ, from a series (..., unit, series) of the given units."""
        return series if self.matrix is None else self.matrix[:, units] @ series

    def sampling_variance(
        self, gram: np.ndarray, cases: np.ndarray | float = np.inf
    ) -> SamplingVariance:
        """Work from (Pψ)ᵀ(Pψ), where the last series is each unit's share of the weight.

        That share shows how few units a point's data really fill. Centring ψ removes that part of
        ‖Pψ‖², which would make a station with a short record look precise.
        """
        # With fewer than two `cases` the series is all zeros, which would pass for precision.
        crowding = np.where(cases > 1, gram[..., -1, -1], np.nan)
        if self.matrix is None:
            dof = np.where(crowding > 0, 1 / crowding - 1, 0)
            usable = dof > 1e-9
            left = np.ones(crowding.shape)
        else:
            dof = (self.dof + 1) / (1 + self.dof * crowding) - 1
            usable = (dof > 0.5) & ~self._is_one_unit(crowding)
            left = 1 - crowding
        covariance = gram[..., :-1, :-1] * np.where(usable, 1 / left, np.nan)[..., None, None]
        variance = np.diagonal(covariance, axis1=-2, axis2=-1)
        return SamplingVariance(variance, np.where(usable, dof, np.nan), covariance)

    def _is_one_unit(self, crowding: np.ndarray) -> np.ndarray:
        """Say where all the weight is in one unit, whose ψ is zero however many places it pools.

        With three cosines or more that leaves no degrees of freedom. Fewer can all but vanish at a
        unit, so its share is recognised by its size.
        """
        if self.matrix is None or self.dof > 2:
            return np.zeros(crowding.shape, bool)
        of_units = (self.matrix**2).sum(0)
        return np.isclose(crowding[..., None], of_units[of_units > 1e-9], 1e-9, 0).any(-1)


def gram(series: np.ndarray, lumped: int = 0) -> np.ndarray:
    """Sums of products of (..., unit, series) over the units.

    The `lumped` series before the last become one, which has the sum of their squares and no
    products with others.
    """
    if not lumped:
        return series.swapaxes(-1, -2) @ series
    first = series.shape[-1] - 1 - lumped
    kept = np.concatenate([series[..., : first + 1], series[..., -1:]], -1)
    kept[..., first] = 0
    products = gram(kept)
    lump = series[..., first:-1]
    products[..., first, first] = np.einsum("...us,...us->...", lump, lump)
    return products


def independent(steps: int) -> Projection:
    """The paper's assumption: each step is a unit of its own."""
    return Projection(np.arange(steps))


def automatic_bandwidth(steps: int) -> int:
    """Return the number of cosines, which grows as T^(2/3)."""
    return int(np.clip(round(COSINES * steps ** (2 / 3)), 1, MOST_AUTOMATIC_DOF))


def cosines(ranks: np.ndarray, bandwidth: int) -> Projection:
    """The equal-weighted cosine estimator: the mean power of ψ at the lowest frequencies."""
    blocks = max(1, min(ranks.size, max(BLOCKS_PER_COSINE * bandwidth, 32)))
    phase = np.pi * np.outer(np.arange(1, bandwidth + 1), np.arange(blocks) + 0.5) / blocks
    return Projection(_blocks(ranks, blocks), np.sqrt(2 / bandwidth) * np.cos(phase), bandwidth)


def automatic_block_length(steps: int) -> int:
    """√T steps, so that blocks grow both longer and more numerous with the record."""
    return max(1, round(steps**0.5), steps // MOST_AUTOMATIC_DOF)


def block_bootstrap(ranks: np.ndarray, length: int, replicates: int, seed: int) -> Projection:
    """The variance of Σψ over replicates that each draw whole blocks with replacement."""
    blocks = max(2, ranks.size // length)
    draws = np.random.default_rng(seed).multinomial(blocks, [1 / blocks] * blocks, replicates) - 1.0
    draws *= np.sqrt(blocks / (blocks - 1) / replicates)
    # The triangular factor has the same ‖Pψ‖² as the draws, with one row a block, not a replicate.
    return Projection(_blocks(ranks, blocks), np.asarray(np.linalg.qr(draws, mode="r")), blocks - 1)


def _blocks(ranks: np.ndarray, blocks: int) -> np.ndarray:
    return ranks * blocks // max(ranks.size, 1)
