"""The verdict in plain sentences, for the top of a report and the end of a printed summary."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbride.display.report import sentences, value_sentences
from xbride.display.report.bounds import Reading
from xbride.display.report.phrases import NO_RANGE, Verdict
from xbride.display.report.places import of_extremes
from xbride.display.report.remarks import spans_seasons
from xbride.inference.cases.fixed_rates import FixedRates
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import capitalised, counted
from xbride.meaning.conventions.titles import combinations
from xbride.verification.evidence import Evidence, Results

MOST_VIEWS = 3  # thresholds, levels and the like that get sentences of their own
SHORT_RECORD = 10  # degrees of freedom, below which the stricter limits are far wider

At = dict[Hashable, int]


class Finding(NamedTuple):
    """A paragraph. `about` names the threshold or the level, if there are several."""

    about: str
    sentences: list[str]

    @property
    def text(self) -> str:
        return " ".join(self.sentences)

    def __str__(self) -> str:
        return f"{self.about}: {self.text}" if self.about else self.text


def findings(evidence: Evidence, results: Results) -> list[Finding]:
    """Put the results that `Evidence.for_findings` names into words.

    The last paragraph says how to read the others.
    """
    writer = _Writer(evidence, results)
    found = [Finding(capitalised(about), said) for about, said in writer.paragraphs() if said]
    if not evidence.has_climate and evidence.climate is not None:
        found.append(Finding("", [str(evidence.climate.remark)]))
    return [*found, Finding("", writer.how_to_read(found))]


def view_dims(pooled: xr.Dataset) -> list[Hashable]:
    """Those of the thresholds, levels and the like."""
    lead = roles.find_dim(pooled, roles.LEAD)
    return [dim for dim in pooled["n"].dims if dim != lead]


def views_of(pooled: xr.Dataset) -> list[tuple[str, At]]:
    return combinations(pooled, view_dims(pooled))


@dataclass(frozen=True)
class _Writer:
    evidence: Evidence
    results: Results

    def paragraphs(self) -> Iterator[tuple[str, list[str]]]:
        if self.evidence.goes_by_errors:
            for about, view in self._views("verdict"):
                yield about, view.of_single_values()
        for about, view in self._views("area"):
            yield from ((about, said) for said in view.of_scores())
        for score in self.evidence.settings.scores:
            if score.finding is not None:
                whole = f"{score.name} whole"
                for about, view in self._views(whole):
                    yield about, score.finding(view.reading(whole).result)
        if "errors" in self.results:
            for about, view in self._views("errors"):
                yield from ((about, said) for said in view.of_values())

    def how_to_read(self, found: list[Finding]) -> list[str]:
        area = self.results["area"]
        said = []
        if (views := len(views_of(area))) > MOST_VIEWS:
            said.append(f"These are the first {MOST_VIEWS} of {views}. The numbers cover them all.")
        said.append(
            f"The ranges in brackets are {100 * area.attrs['confidence']:.3g}% intervals. Verdicts "
            "in words must pass a stricter test, since many are tried at once."
        )
        written = [sentence for finding in found for sentence in finding.sentences]
        if any(NO_RANGE in sentence for sentence in written):
            said.append("An estimate with no range rests on too few of the dates to have one.")
        is_open = any(sentence.startswith(sentences.LEFT_OPEN) for sentence in written)
        is_open |= not any(isinstance(sentence, Verdict) for sentence in written)
        whole = Reading(area, self.evidence.steps, 1)
        has_ranges = np.isfinite(area[f"{self.evidence.settings.main.name}_upper"]).any()
        if is_open and has_ranges and whole.freedom.max() < SHORT_RECORD:
            dates = counted(self.evidence.steps, "date")
            said.append(f"With {dates}, the record is too short to settle more.")
        return said

    def _views(self, name: str) -> list[tuple[str, "_View"]]:
        views = views_of(self.results[name])[:MOST_VIEWS]
        return [(about, _View(self.evidence, self.results, at, len(views))) for about, at in views]


@dataclass(frozen=True)
class _View:
    """One threshold or level `at` these positions, among so many `views` that are spoken of."""

    evidence: Evidence
    results: Results
    at: At
    views: int

    def reading(self, name: str) -> Reading:
        return Reading(self.results[name].isel(self.at), self.evidence.steps, self.views)

    def of_single_values(self) -> list[str]:
        errors = self.reading("verdict")
        said = value_sentences.of_rmse(errors, self.evidence.subject.members != 1)
        return said + value_sentences.of_correlation(errors, "acc") + self._of_skill()

    def of_scores(self) -> Iterator[list[str]]:
        subject = self.evidence.subject
        area = self.reading("area")
        goes_by_errors = self.evidence.goes_by_errors
        said = sentences.of_score(area) + ([] if goes_by_errors else self._of_skill())
        if subject.members != 1:
            yield said + sentences.of_members(area, subject.members_at(self.at))
            yield sentences.of_reliability(area, self._mixed)
        elif not goes_by_errors:  # of yes or no, with no values to go by
            yield [*said, "A single value has no spread, which costs skill."]
        elif not subject.of_values:
            yield said
        if "gain" in self.results:
            yield sentences.of_calibration(self.reading("raw"), self.reading("gain"))
        if "comparison" in self.results:
            maps = self._maps("comparison_marks")
            said = sentences.of_comparison(self.reading("comparison"), maps, subject.reference_name)
            yield said + sentences.of_regions(self._regions())

    def of_values(self) -> Iterator[list[str]]:
        issued = self.reading("errors")
        errors = self.reading("spread") if "spread" in self.results else issued
        said = []
        if not self.evidence.goes_by_errors:
            said += value_sentences.of_rmse(errors, "ranks" in self.results)
            said += self._of_correlation(errors)
        if ANOMALIES not in issued.result.attrs:
            fixed_rates = FixedRates.of(self.evidence.cases["observed"])
            counts = fixed_rates is None or not fixed_rates.of_quantiles
            said += value_sentences.of_bias(issued, counts)
        shares = value_sentences.share_of_mean_bias(errors)
        if "biases" in self.results:
            shares = np.fmax(shares, self._share_of_local_biases())
            said += value_sentences.of_local_biases(errors, shares, self.evidence.biases_by)
        yield said
        if "ranks" in self.results:
            is_ensemble = self.evidence.subject.members is not None
            yield value_sentences.of_spread(self.reading("ranks"), errors, shares, is_ensemble)

    def _of_skill(self) -> list[str]:
        """With no climate, the places of values can still be told apart by their errors."""
        evidence = self.evidence
        maps = self._maps("marks")
        weights = evidence.weights_of_places
        if evidence.has_climate:
            said = sentences.of_skill(self.reading("verdict"), maps, evidence.skill)
            name, title = evidence.skill, "skill"
        else:
            said = []
            name, title = ("rmse", "RMSE") if evidence.goes_by_errors else ("crps", "CRPS")
        if maps is None or name not in maps.result:
            return said
        return said + of_extremes(maps, name, title, weights > 0)

    def _of_correlation(self, errors: Reading) -> list[str]:
        """Of each side's own anomalies, unless they hold the seasons; or else of one series.

        Pooled raw values get none, as their local biases would pass for a lack of correlation.
        """
        dims = list(map(str, self.evidence.settings.dims))
        if ANOMALIES in errors.result.attrs and not spans_seasons(self.evidence.cases, dims):
            return value_sentences.of_correlation(errors, "correlation")
        return value_sentences.of_correlation(errors, "acc") if self.evidence.is_series else []

    def _share_of_local_biases(self) -> np.ndarray:
        biases = self.reading("biases")
        weighted = biases.result * self.evidence.weights_of_places
        sums = weighted.sum([dim for dim in weighted["of_errors"].dims if dim != biases.lead])
        return np.ravel(sums["of_biases"] / sums["of_errors"].where(sums["of_errors"] > 0))

    @property
    def _mixed(self) -> list[str]:
        """What the biases could differ by, which one recalibration for all cases would leave."""
        if FixedRates.of(self.evidence.cases["observed"]) is not None:
            return []
        mixed = {"place": self.evidence.places, "season": self.evidence.settings.strata.value}
        return [name for name, has in mixed.items() if has]

    def _maps(self, name: str) -> Reading | None:
        several = any(self.evidence.cases.sizes[dim] > 1 for dim in self.evidence.places)
        return self.reading(name) if several and name in self.results else None

    def _regions(self) -> dict[str, Reading]:
        if "regions" not in self.results:
            return {}
        of_view = self.results["regions"].isel(self.at)
        regions = views_of(of_view)
        steps = self.evidence.settings.steps_of_a_group(self.evidence.cases)
        return {
            label or "the region": Reading(of_view.isel(region), steps, self.views * len(regions))
            for label, region in regions
        }
