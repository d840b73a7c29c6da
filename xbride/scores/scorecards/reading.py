"""The one pass over a variable's forecasts, which gives every system's sums by start and region."""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbride._engine.reduction import Arrays
from xbride._engine.running import carried_out
from xbride.inference.cases.call import Call
from xbride.inference.cases.fit_errors import FitErrors
from xbride.inference.cases.readers import WHOLE_RANGE, Reader
from xbride.inference.cases.sample import REGION, Sample
from xbride.inference.cases.systems import noise_of, side_by_side_sample
from xbride.inference.cases.value_terms import ValuesReader
from xbride.inference.one_pass import tables_by_unit
from xbride.meaning.conventions.event import EVENT_DIMS
from xbride.meaning.conventions.roles import AVERAGED, NARROWING
from xbride.scores.decomposition import BRIER
from xbride.scores.score import Score, Terms
from xbride.scores.scorecards.contents import (
    BINNED_DIMS,
    COUNTS,
    FIT_TABLES,
    NOISE,
    RIVAL,
    SIZES,
    entry_dims,
    scores_of,
)
from xbride.scores.scorecards.subjects import Subject

# Their tables' lengths follow from the `SIZES`. Any other score has variables that give them.
SIZED_BY_MEMBERS = ("brier", "rps", "crps", "errors", "ranks")


class _Part(NamedTuple):
    """A sample whose tables have these `names`, and lie at these positions of the tally."""

    sample: Sample
    edges: np.ndarray
    names: Sequence[str]
    positions: dict[str, int]


@dataclass(frozen=True)
class _Counts(Reader):
    """Reads the `COUNTS`. Its pair is the observations twice, and only the second gets masked."""

    def table_shapes(self, edges: np.ndarray) -> list[tuple[int, int, int]]:
        return [(1, 1, len(COUNTS))]

    def present(self, blocks: Arrays) -> np.ndarray:
        return np.ones((), bool)

    def tables_by_step(
        self, edges: np.ndarray, blocks: Arrays, has_regions: bool
    ) -> list[np.ndarray]:
        observed, counted, weights = blocks
        by_place = weights[(0,) * (weights.ndim - 3)][:, 0]  # the same at each point and step
        is_counted = ~np.isnan(counted)
        counts = [
            _summed(is_counted, (by_place > 0).astype(float)),
            _summed(is_counted, by_place),
            _summed(~np.isnan(observed), by_place),
        ]
        return [np.stack(counts, -1)[..., None, None, :]]


def _summed(cases: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return (..., step, region), from (..., place, step) and (place, region)."""
    if cases.all():
        shape = (*cases.shape[:-2], cases.shape[-1], weights.shape[-1])
        return np.broadcast_to(weights.sum(0), shape)
    return cases.swapaxes(-1, -2).astype(float) @ weights


class Reading:
    """One variable's lazy `sums`, and how they become a tally's tables once they are computed.

    `options` are those of the scores, and `weights` are (*places, region).
    """

    def __init__(
        self,
        subject: Subject,
        scores: Sequence[str],
        options: Mapping[str, Any],
        weights: xr.DataArray,
    ) -> None:
        self.subject = subject
        self.options = options
        self.dims = [*subject.places, subject.start]
        self.sizes: list[dict[str, Any]] = [dict.fromkeys(SIZES, 0) for _ in subject.paired]
        wanted = scores_of(scores)
        self.parts = list(self._of_values([score for score in wanted if not score.of_events]))
        if subject.events:
            self.parts += self._of_events([score for score in wanted if score.of_events])
        self.parts.append(self._of_counts())
        sample = side_by_side_sample([p.sample for p in self.parts], [p.edges for p in self.parts])
        sample = replace(sample, weights=weights.rename(region=REGION).variable)
        starts = np.arange(subject.first.sizes[subject.start])
        self.sums = xr.Dataset(carried_out(tables_by_unit(sample, WHOLE_RANGE, starts)))

    def tables(self, sums: xr.Dataset) -> dict[str, xr.Variable]:
        """Return the variables of a tally, from the computed `sums`."""
        *tables, counts = (
            by_start_and_region(table.variable, self.subject.start) for table in sums.values()
        )
        places = [(name, part.positions) for part in self.parts[:-1] for name in part.names]
        pieces: dict[str, list[tuple[dict[str, int], xr.Variable]]] = {}
        for (name, positions), table in zip(places, tables, strict=True):
            stored = as_stored(name, table.transpose(*counts.dims[:-3], ...))
            pieces.setdefault(name, []).append((positions, stored))
            if name == NOISE:
                mirrored = {"system": positions[RIVAL], RIVAL: positions["system"]}
                pieces[name].append((positions | mirrored, stored))
        for system, sizes in enumerate(self.sizes):
            for name, value in sizes.items():
                size = xr.Variable(entry_dims(name)[: np.ndim(value)], np.asarray(value))
                pieces.setdefault(name, []).append(({"system": system}, size))
        variables = {name: counts[..., 0, 0, i] for i, name in enumerate(COUNTS)}
        return variables | {name: self._laid_out(placed) for name, placed in pieces.items()}

    def _laid_out(self, pieces: Sequence[tuple[dict[str, int], xr.Variable]]) -> xr.Variable:
        """Zeros fill up the tables of smaller ensembles, and stand for those that one lacks."""
        first_positions, first = pieces[0]
        outer = {dim: 1 + max(at[dim] for at, _ in pieces) for dim in first_positions}
        outer |= {dim: len(self.sizes) for dim in ("system", RIVAL) if dim in outer}
        inner = np.max([piece.shape for _, piece in pieces], axis=0).astype(int)
        values = np.zeros((*outer.values(), *inner), first.dtype)
        for positions, piece in pieces:
            place: tuple[Any, ...] = (*positions.values(), *map(slice, piece.shape))
            values[place] = piece.values
        return xr.Variable([*outer, *first.dims], values)

    def _of_values(self, scores: Sequence[Score]) -> Iterator[_Part]:
        forecasts = [paired["forecast"] for paired in self.subject.paired.values()]
        for system, paired in enumerate(self.subject.paired.values() if scores else []):
            # The variance is chosen later. Independent cases would only add tables for a shortcut.
            shared = {"variance": "serial"}
            call = Call(
                paired["forecast"],
                self.subject.first["observed"],
                self.dims,
                shared,
                rivals=forecasts,
                narrowing=paired.get(NARROWING),
                fit_errors=FitErrors.of(paired),
                climate=self.subject.means,
            )
            parts = [self._part(score, call, {"system": system}) for score in scores]
            (kind,) = parts[0].sample.distributions
            self.sizes[system] |= zip(
                SIZES, (kind.size, kind.member_count, kind.ranks), strict=True
            )
            yield from parts if NARROWING in paired else _with_one_sorting(parts)
            yield from _of_fit(parts[0], of_events=False)

    def _of_events(self, scores: Sequence[Score]) -> Iterator[_Part]:
        """The Brier score's tables are always kept. A sum over the thresholds reads them too."""
        others = [score for score in scores if score.tables != BRIER.tables]
        dim = event_dim(self.subject.first_events["observed"])
        outcomes = self.subject.first_events["observed"]
        systems = self.subject.events.values()
        for threshold in range(outcomes.sizes.get(dim, 1)):
            ensembles = {}
            observed, *forecasts = (
                side.isel({dim: threshold}, missing_dims="ignore")
                for side in (outcomes, *(each["forecast"] for each in systems))
            )
            for system, (events, forecast) in enumerate(zip(systems, forecasts, strict=True)):
                shared = {"ensemble_size": events.get("ensemble_size")}
                errors = FitErrors.of(events.isel({dim: threshold}, missing_dims="ignore"))
                call = Call(
                    forecast, observed, self.dims, shared, rivals=forecasts, fit_errors=errors
                )
                brier = self._part(BRIER, call, {"system": system, dim: threshold})
                if AVERAGED not in forecast.attrs:
                    self.sizes[system]["members"] = brier.sample.members or 0
                if brier.sample.ensemble_sizes:
                    ensembles[system] = brier.sample
                yield brier
                yield from _of_fit(brier, of_events=True)
                yield from (self._part(score, call, brier.positions) for score in others)
            for system, rival in itertools.combinations(ensembles, 2):
                positions = {"system": system, RIVAL: rival, dim: threshold}
                noise = noise_of(ensembles[system], ensembles[rival])
                yield _Part(noise, WHOLE_RANGE, [NOISE], positions)

    def _of_counts(self) -> _Part:
        observed = self.subject.first["observed"].variable
        sample = self.parts[0].sample
        plain = Sample(
            pairs=((observed, observed),),
            encodings=sample.encodings[:1],
            ensemble_sizes=(),
            weights=None,
            dims=sample.dims,
            labels=sample.labels,
            members=None,
            attrs={},
            reading=_Counts,
        )
        return _Part(plain, WHOLE_RANGE, ["counts"], {})

    def _part(self, score: Score, call: Call, positions: dict[str, int]) -> _Part:
        options = {name: value for name, value in self.options.items() if name in score.own_options}
        terms: Terms = score.terms(call, **options)
        sample = replace(terms.request.sample, weights=xr.Variable((), 1.0))
        shapes = sample.reader.table_shapes(terms.edges)
        if score.name not in SIZED_BY_MEMBERS:
            self.sizes[positions["system"]] |= {
                f"{score.name}_sizes": np.prod(shapes, axis=-1),
                f"{score.name}_edges": terms.edges,
                f"{score.name}_levels": np.array([*terms.levels, 0.0]),
            }
        return _Part(sample, terms.edges, score.tables[: len(shapes)], positions)


def _of_fit(part: _Part, of_events: bool) -> Iterator[_Part]:
    """Give the errors of a calibrated system's fits, from which its `FitNoise` follows."""
    if (errors := part.sample.of_fit_errors()) is not None:
        yield _Part(errors, WHOLE_RANGE, [FIT_TABLES[of_events]], part.positions)


def _with_one_sorting(parts: Sequence[_Part]) -> list[_Part]:
    """Join the parts that the ensembles' kernel makes, so that it sorts the members once."""
    readers = [part.sample.reader for part in parts]
    joinable = {i: reader for i, reader in enumerate(readers) if isinstance(reader, ValuesReader)}
    if not joinable:
        return list(parts)
    first = parts[min(joinable)]
    wanted = [table for reader in joinable.values() for table in reader.wanted]
    sample = replace(first.sample, reading=partial(first.sample.reading, wanted=wanted))
    joined = first._replace(
        sample=sample, names=[name for i in joinable for name in parts[i].names]
    )
    return [joined, *(part for i, part in enumerate(parts) if i not in joinable)]


def event_dim(outcomes: xr.DataArray) -> str:
    """Return the dimension of the events in a tally, which a single event has too."""
    usual = "quantile" if "quantile" in outcomes.coords else "threshold"
    return next((dim for dim in EVENT_DIMS if dim in outcomes.dims), usual)


def by_start_and_region(table: xr.Variable, start: Hashable) -> xr.Variable:
    """Give a table by unit and region the names and the order of a tally."""
    table = table.transpose(..., "_unit", REGION, *table.dims[-3:])
    return xr.Variable([*table.dims[:-5], start, "region", *table.dims[-3:]], table.data)


def as_stored(name: str, table: xr.Variable) -> xr.Variable:
    """Flatten a table's own three dimensions, as far as the format does."""
    dims = entry_dims(name)
    shape = table.shape[-len(dims) :] if name in BINNED_DIMS else (np.prod(table.shape[-3:]),)
    return xr.Variable([*table.dims[:-3], *dims], table.values.reshape(*table.shape[:-3], *shape))
