"""Several systems' terms side by side, on the cases that all of them have.

A comparison and a tally both read their systems in this way, and so agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.reduction import Arrays
from xbride.inference.cases.case_values import CaseValues
from xbride.inference.cases.readers import Reader
from xbride.inference.cases.sample import Sample
from xbride.inference.statistics.means import FIRST

OTHER_SIZE, NOISE = FIRST, FIRST + 1  # the weighted sums in the table of a `MemberNoise`


@dataclass(frozen=True)
class Part:
    """One score's reader of one system, with its bins and the number of blocks that it adds."""

    reader: Reader
    edges: np.ndarray
    added: int


@dataclass(frozen=True)
class MemberNoise(Reader):
    """Reads what guards the test of a difference in the fair Brier score of two ensembles.

    The first half of its pairs are one system's. A size is `assumed` if it is only known to be that
    of the full ensemble. A probability that is no k/M then shows that members were missing.
    """

    assumed: tuple[bool, bool] = (False, False)

    def table_shapes(self, edges: np.ndarray) -> list[tuple[int, int, int]]:
        return [(1, 1, FIRST + 2)]

    def fair_tables(self, edges: np.ndarray) -> list[bool]:
        return [True]

    def tables(self, edges: np.ndarray, blocks: Arrays) -> list[np.ndarray]:
        terms = self.forecasts(edges, blocks)
        half = len(terms) // 2
        ensembles = [(term.p, self.members(blocks, i)) for i, term in enumerate(terms)]
        sizes = ensembles[0][1], ensembles[half][1]
        if not any(self.assumed) and np.array_equal(*sizes):
            return [np.zeros((*terms[0].p.shape[:-2], 1, 1, FIRST + 2))]
        other_size = np.zeros(())
        for i, (p, size) in enumerate(ensembles):
            if self.assumed[i // half]:
                other_size = other_size + (np.abs(p * size - np.round(p * size)) > 1e-3)
        noise = sum(
            member_noise(terms[i].y, ensembles[i], ensembles[i + half]) for i in range(half)
        )
        values = CaseValues.of(other_size, np.where(terms[0].present, noise, np.nan))
        return [values.table(self.weights(blocks))]


def member_noise(
    y: np.ndarray, first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Return the variance of a case's fair difference, were two ensembles (p, size) of one system.

    A fair score is the share of the pairs of members that are both wrong. Equal sizes get zero:
    their difference is symmetric, and the t-test holds without it.
    """
    (p, m), (q, n) = ((share, size.astype(np.float32)) for share, size in (first, second))
    wrong = np.abs((p * m + q * n) / (m + n) - y)
    both = wrong * wrong
    shared = 4 * both * wrong * (1 - wrong)
    alone = 2 * both * (1 - both)
    noise = sum(((size - 2) * shared + alone) / (size * (size - 1)) for size in (m, n))
    return np.where((m != n) & np.isfinite(noise), noise, 0)


def noise_of(first: Sample, second: Sample, assumed: tuple[bool, bool] = (False, False)) -> Sample:
    """Return the sample whose table is the `MemberNoise` of two ensembles' probabilities."""
    return replace(
        first,
        pairs=first.pairs + second.pairs,
        encodings=first.encodings + second.encodings,
        ensemble_sizes=first.ensemble_sizes + second.ensemble_sizes,
        reading=partial(MemberNoise, assumed=assumed),
    )


@dataclass(frozen=True)
class SideBySide(Reader):
    """Reads the tables of all its parts, one part after another.

    Fair scores count only the cases at which no ensemble has shrunk to a single member. The blocks
    are each part's pairs, then the weights, and then each part's ensemble sizes and added blocks.
    """

    parts: tuple[Part, ...] = ()

    def table_shapes(self, edges: np.ndarray) -> list[tuple[int, int, int]]:
        return [shape for part in self._parts for shape in part.reader.table_shapes(part.edges)]

    def case_size(self, edges: np.ndarray, series: int = 1) -> int:
        return max(2 * series, *(part.reader.case_size(part.edges) + 2 for part in self._parts))

    def tables(self, edges: np.ndarray, blocks: Arrays) -> list[np.ndarray]:
        return self._tables(blocks, "tables")

    def tables_by_step(
        self, edges: np.ndarray, blocks: Arrays, has_regions: bool
    ) -> list[np.ndarray]:
        return self._tables(blocks, "tables_by_step", has_regions)

    def series(
        self,
        edges: np.ndarray,
        blocks: Arrays,
        climate_scores: Arrays,
        tables: Arrays,
        influences: Arrays,
        units: np.ndarray,
    ) -> np.ndarray:
        by_part = []
        first = 0
        for part, variants in self._on_shared_cases(blocks):
            its = slice(first, first + len(variants[0][1]))
            first = its.stop
            for its_blocks, wanted in [] if isinstance(part.reader, MemberNoise) else variants:
                slopes = [each * used for each, used in zip(influences[its], wanted, strict=True)]
                by_part.append(
                    part.reader.series(part.edges, its_blocks, (), tables[its], slopes, units)
                )
        total = by_part[0]
        for series in by_part[1:]:
            total[..., :-1] += series[..., :-1]  # the shares of the weight are the first part's
        return total

    @property
    def _parts(self) -> list[Part]:
        """Groups of cases may have brought weights since the parts were made."""
        return [
            replace(part, reader=replace(part.reader, weighted=self.weighted))
            for part in self.parts
        ]

    def _tables(self, blocks: Arrays, method: str, *arguments: Any) -> list[np.ndarray]:
        tables = []
        for part, variants in self._on_shared_cases(blocks):
            chosen: dict[int, np.ndarray] = {}
            for its_blocks, wanted in variants:
                made = getattr(part.reader, method)(part.edges, its_blocks, *arguments)
                chosen |= {i: table for i, table in enumerate(made) if wanted[i]}
            tables += [chosen[i] for i in sorted(chosen)]
        return tables

    def _on_shared_cases(
        self, blocks: Arrays
    ) -> list[tuple[Part, list[tuple[Arrays, list[bool]]]]]:
        """Give each part its blocks, with the tables that are to be made of them.

        Where an ensemble has a single member left, the fair tables get blocks of their own.
        """
        split = self._split(blocks)
        systems = [
            (part.reader, its) for part, its in split if not isinstance(part.reader, MemberNoise)
        ]
        shared = reduce(np.logical_and, (reader.present(its) for reader, its in systems))
        alone = reduce(np.logical_or, (reader.with_one_member(its) for reader, its in systems))
        by_part = []
        for part, its_blocks in split:
            is_fair = part.reader.fair_tables(part.edges)
            on_shared = part.reader.only(shared, its_blocks)
            variants: list[tuple[Arrays, list[bool]]] = [(on_shared, [True] * len(is_fair))]
            if np.any(alone) and any(is_fair):
                on_several = part.reader.only(shared & ~alone, its_blocks)
                variants = [(on_shared, [not fair for fair in is_fair]), (on_several, is_fair)]
            by_part.append((part, variants))
        return by_part

    def _split(self, blocks: Arrays) -> list[tuple[Part, Arrays]]:
        pairs = iter(blocks)
        added = iter(self.added(blocks))
        weights = [blocks[self._weights_position]] if self.weighted else []
        split: list[tuple[Part, Arrays]] = []
        for part in self._parts:
            count = len(part.reader.pairs)
            its_blocks = [next(pairs) for _ in range(2 * count)]
            its_blocks += [next(added) for _ in range(count * part.reader.fair)]
            split.append((part, its_blocks + weights + [next(added) for _ in range(part.added)]))
        return split


def side_by_side_sample(samples: Sequence[Sample], edges: Sequence[np.ndarray]) -> Sample:
    """Join samples of the same cases into one, which has the first one's labels and weights."""
    pairs = []
    member_dims = []
    for i, sample in enumerate(samples):
        # Ensembles of different sizes cannot share the name of their dimension.
        names = dict.fromkeys(sample.member_dims, f"_member{i}")
        for forecast, observed in sample.pairs:
            dims = [names.get(dim, dim) for dim in forecast.dims]
            pairs.append((xr.Variable(dims, forecast.data), observed))
            member_dims.append(next(iter(names.values()), None))
    parts = tuple(
        Part(sample.reader, its_edges, len(sample.added))
        for sample, its_edges in zip(samples, edges, strict=True)
    )
    return replace(
        samples[0],
        pairs=tuple(pairs),
        encodings=tuple(pair for sample in samples for pair in sample.encodings),
        member_dims=tuple(member_dims),
        ensemble_sizes=(),
        added=tuple(each for sample in samples for each in (*sample.ensemble_sizes, *sample.added)),
        reading=partial(SideBySide, parts=parts),
    )
