"""The verdict in plain sentences, for the top of a report and the end of a printed summary."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from xbride.display.report import sentences
from xbride.display.report.bounds import Reading
from xbride.inference.cases.fixed_rates import FixedRates
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import capitalised
from xbride.meaning.conventions.titles import combinations
from xbride.verification.evidence import Evidence, Results

MOST_VIEWS = 3  # thresholds, levels and the like that get sentences of their own

At = dict[Hashable, int]


class Finding(NamedTuple):
    """`about` names the threshold or the level, if there are several."""

    about: str
    text: str

    def __str__(self) -> str:
        return f"{self.about}: {self.text}" if self.about else self.text


def findings(evidence: Evidence, results: Results) -> list[Finding]:
    """Put the results that `Evidence.for_findings` names into words."""
    verdict = _Verdict(evidence, results)
    said = []
    if evidence.goes_by_errors:
        levels = views_of(results["verdict"])
        for about, at in levels[:MOST_VIEWS]:
            said.append((about, verdict.of_skill(at, min(len(levels), MOST_VIEWS))))
    elif evidence.climate is not None and evidence.climate.left_out.is_all:
        said.append(("", [str(evidence.climate.remark)]))
    views = views_of(results["area"])
    for about, at in views[:MOST_VIEWS]:
        said += [(about, part) for part in verdict.of_scores(at, min(len(views), MOST_VIEWS))]
    for score in evidence.settings.scores:
        if score.finding is not None:
            whole = results[f"{score.name} whole"]
            events = views_of(whole)[:MOST_VIEWS]
            said += [(about, score.finding(whole.isel(at))) for about, at in events]
    levels = views_of(results["errors"]) if "errors" in results else []
    for about, at in levels[:MOST_VIEWS]:
        said.append((about, verdict.of_values(at, min(len(levels), MOST_VIEWS))))
    if len(views) > MOST_VIEWS:
        rest = f"These are the first {MOST_VIEWS} of {len(views)}. The numbers cover them all."
        said.append(("", [rest]))
    return [Finding(capitalised(about), " ".join(part)) for about, part in said if part]


def view_dims(pooled: xr.Dataset) -> list[Hashable]:
    """Those of the thresholds, levels and the like."""
    lead = roles.find_dim(pooled, roles.LEAD)
    return [dim for dim in pooled["n"].dims if dim != lead]


def views_of(pooled: xr.Dataset) -> list[tuple[str, At]]:
    return combinations(pooled, view_dims(pooled))


@dataclass(frozen=True)
class _Verdict:
    evidence: Evidence
    results: Results

    def of_skill(self, at: At, views: int) -> list[str]:
        """Say whether the forecast beats the climate, unless there is none."""
        climate = self.evidence.climate
        if climate is not None and climate.left_out.is_all:
            return [str(climate.remark)] if self.evidence.goes_by_errors else []
        area = self._reading("verdict", at, views)
        said = sentences.of_skill(area, self._maps("marks", at, views), self.evidence.skill)
        return said + sentences.of_correlation(area) if self.evidence.goes_by_errors else said

    def of_scores(self, at: At, views: int) -> list[list[str]]:
        """The sentences about one view, in paragraphs."""
        subject = self.evidence.subject
        area = self._reading("area", at, views)
        of_skill = [] if self.evidence.goes_by_errors else self.of_skill(at, views)
        if subject.members != 1:
            paragraphs = [
                of_skill + sentences.of_members(area, subject.members_at(at)),
                sentences.of_reliability(area, self._has_local_biases),
            ]
        elif of_skill:  # of yes or no, with no values to go by
            paragraphs = [[*of_skill, "A single value has no spread, which costs skill."]]
        else:
            paragraphs = []
        if "gain" in self.results:
            raw, gain = (self._reading(name, at, views) for name in ("raw", "gain"))
            paragraphs.append(sentences.of_calibration(raw, gain))
        if "comparison" in self.results:
            comparison = self._reading("comparison", at, views)
            maps = self._maps("comparison_marks", at, views)
            said = sentences.of_comparison(comparison, maps, subject.reference_name)
            paragraphs.append(said + sentences.of_regions(self._regions(at, views)))
        return paragraphs

    def of_values(self, at: At, views: int) -> list[str]:
        errors = self._reading("errors", at, views)
        said = []
        if "ranks" in self.results:
            spread = self._reading("spread", at, views) if "spread" in self.results else errors
            is_ensemble = self.evidence.subject.members is not None
            said += sentences.of_spread(self._reading("ranks", at, views), spread, is_ensemble)
        if ANOMALIES not in errors.result.attrs:
            fixed_rates = FixedRates.of(self.evidence.cases["observed"])
            said += sentences.of_bias(
                errors, counts=fixed_rates is None or not fixed_rates.of_quantiles
            )
        return said

    @property
    def _has_local_biases(self) -> bool:
        """Which one recalibration for all the cases would leave."""
        is_mixed = bool(self.evidence.places or self.evidence.settings.strata.value)
        return is_mixed and FixedRates.of(self.evidence.cases["observed"]) is None

    def _reading(self, name: str, at: At, views: int) -> Reading:
        return Reading(self.results[name].isel(at), self.evidence.steps, views)

    def _maps(self, name: str, at: At, views: int) -> Reading | None:
        several = any(self.evidence.cases.sizes[dim] > 1 for dim in self.evidence.places)
        return self._reading(name, at, views) if several and name in self.results else None

    def _regions(self, at: At, views: int) -> dict[str, Reading]:
        if "regions" not in self.results:
            return {}
        of_view = self.results["regions"].isel(at)
        regions = views_of(of_view)
        steps = self.evidence.settings.steps_of_a_group(self.evidence.cases)
        return {
            label or "the region": Reading(of_view.isel(region), steps, views * len(regions))
            for label, region in regions
        }
