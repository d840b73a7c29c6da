"""The tables of a printed summary, with a row for each lead, level, threshold and group."""

import html
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import areas
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import joined
from xbride.meaning.conventions.plane import places_of
from xbride.meaning.conventions.titles import labels_of, title
from xbride.scores.decomposition import BRIER
from xbride.scores.differences import goes_by_fair_scores
from xbride.scores.score import Score
from xbride.verification.evidence import Evidence, Results

MOST_ROWS = 60
Table = tuple[xr.Dataset, Sequence[str]]  # a result, and those of its variables that are columns


@dataclass(frozen=True)
class Summary:
    """Some `lines` that say what the `tables` are of. It shows as text or as HTML."""

    lines: Sequence[str]
    tables: Sequence[pd.DataFrame]

    def __str__(self) -> str:
        texts = [table.to_string(index=False, max_rows=MOST_ROWS) for table in self.tables]
        return "\n".join([*self.lines, *texts])

    def as_html(self) -> str:
        texts = [table.to_html(index=False, max_rows=MOST_ROWS, border=0) for table in self.tables]
        return "\n".join([*(f"<p>{html.escape(line)}</p>" for line in self.lines), *texts])


def summary_of(evidence: Evidence, results: Results) -> Summary:
    """Tabulate whichever of the asked scores and comparisons the `results` have for the area."""
    settings = evidence.settings
    as_estimated = settings.options.estimator is not None or settings.has_fitted_bins
    tables: list[Table] = []
    lines = []
    for score in settings.scores:
        if (area := results.get(f"{score.name} area")) is not None:
            tables += [(area, names) for names in _columns(score, area, as_estimated, evidence)]
        if (area := results.get(f"{score.name} compared area")) is not None:
            members = np.ravel(area.attrs.get("members", 0))
            is_fair = goes_by_fair_scores(members[0], members[-1]) and "skill_fair" in area
            if is_fair:
                sizes = f"The ensembles have {members[0]} and {members[1]} members"
                cause = sizes if members.all() else "Only one system is an ensemble"
                lines.append(f"{cause}, so go by the fair scores.")
            tables += [(area, names) for names in _differences(score, is_fair)]
    attrs = {key: value for area, _ in reversed(tables) for key, value in area.attrs.items()}
    if "calibration" in attrs:
        lines.append(f"Calibrated by {attrs['calibration']}.")
    lines += [_title(tables[0][0]), _heading(attrs, settings.places)]
    return Summary([line for line in dict.fromkeys(lines) if line], _frames(tables))


def summary_of_maps(maps: xr.Dataset) -> Summary:
    """Tabulate the decomposition of a merged summary, averaged over its points."""
    columns = [["brier", "bss"], BRIER.shown_components(maps, as_estimated=True)]
    groups = str(maps.attrs.get("by", "")).split()
    places = [dim for dim in places_of(maps) if dim in maps["n"].dims and dim not in groups]
    heading = _heading(maps.attrs, [])
    if places:
        maps = _means_over(places, maps, [name for names in columns for name in names])
        heading = (
            f"Means over {', '.join(map(str, places))}, by area and cases. These "
            f"{maps.attrs.get('confidence', 0.95):.0%} intervals may be too wide, because a merged "
            "summary does not keep each start's scores:"
        )
    lines = [line for line in (_title(maps), heading) if line]
    return Summary(lines, _frames([(maps, names) for names in columns]))


def _columns(
    score: Score, area: xr.Dataset, as_estimated: bool, evidence: Evidence
) -> list[Sequence[str]]:
    first = [measure.name for measure in score.measures if measure.on_card]
    if f"{score.skill}_climate" in area:
        # A single value is no fair rival of the climate's whole distribution.
        is_single = evidence.subject.members == 1 and evidence.subject.has_errors
        first += [] if is_single else [f"{score.skill}_climate", f"{score.skill}_fair_climate"]
    elif score.skill is not None:
        first.append(score.skill)
    counts_places = bool(evidence.settings.places) and ANOMALIES not in area.attrs
    misleading = {name for name, each in score.quantities.items() if each.counts_climate}
    misleading -= {measure.name for measure in score.measures}  # which get a note
    others = [
        [name for name in names if not (counts_places and name in misleading)]
        for names in score.printed
    ]
    return [first, *others, score.shown_components(area, as_estimated)]


def _differences(score: Score, is_fair: bool) -> list[Sequence[str]]:
    judged = [
        each for each in score.measures if each.on_card and (each.better or each is score.main)
    ]
    names = list(dict.fromkeys([score.main.name, *(measure.name for measure in judged)]))
    plain: list[Sequence[str]] = [
        [*(f"{name}_diff" for name in names), "skill"],
        ["rel_diff", "res_diff"],
    ]
    return [[f"{score.main.name}_fair_diff", "skill_fair"], *plain] if is_fair else plain


def _title(result: xr.Dataset) -> str:
    return ", ".join(filter(None, [title(result), result.attrs.get("period")]))


def _heading(attrs: dict[Hashable, object], places: Sequence[Hashable]) -> str:
    text = f"{attrs.get('confidence', 0.95):.0%} intervals from the {attrs['variance']} variance"
    if attrs.get("estimated_thresholds"):
        text += ", allowing for the sample quantiles"
    source = attrs.get("climate", "the whole record")
    if (strata := str(attrs.get("climate_by", ""))) == "one stratum":
        text += f", and skill against the climate of {source}"
    elif strata:
        text += f", and skill against the climate of each {joined(strata.split())} in {source}"
    if not places:
        return f"With {text}:"
    name = attrs.get("weights", "equal")
    weights = " alike" if name == "equal" else f" by {name}"
    return f"Pooled over {', '.join(map(str, places))}{weights}, with {text}:"


def _frames(tables: Sequence[Table]) -> list[pd.DataFrame]:
    frames = []
    for result, columns in tables:
        if names := [name for name in columns if _is_known(result, name)]:
            worded = _with_labels_in_words(result)
            cells = xr.Dataset({name: _with_interval(worded, name) for name in names})
            frame = (
                cells.to_dataframe().reset_index()
                if cells.dims
                else cells.expand_dims("_").to_dataframe()
            )
            frames.append(frame)
    return frames


def _with_labels_in_words(result: xr.Dataset) -> xr.Dataset:
    """Of the leads and the events. Other labels are plain enough under their column's name."""
    lead = roles.find_dim(result, roles.LEAD)
    events = ("threshold", "quantile", "category") if "event" in result.attrs else ()
    dims = [dim for dim in (lead, *events) if dim in result.dims]
    worded = result.assign_coords({dim: labels_of(result, dim) for dim in dims})
    return worded if lead is None or "lead" in result.variables else worded.rename({lead: "lead"})


def _is_known(result: xr.Dataset, name: str) -> bool:
    """Single values have no fair score and no spread, and a short record has no climate."""
    optional = "_fair" in name or "_climate" in name or name in ("spread", "acc")
    return name in result and (not optional or bool(result[name].notnull().any()))


def _means_over(places: Sequence[Hashable], maps: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The mean of the points' standard deviations is the most that the mean's own can be."""
    area = areas(maps).weights
    means = {}
    cases = maps["n"].compute() * (1 if area is None else area)
    for name in names:
        # A skill's mean by its reference's score is the skill of the mean scores.
        weights = cases * maps["unc"].compute().fillna(0) if name == "bss" else cases
        means[name] = maps[name].compute().weighted(weights).mean(places)
        if f"{name}_var" in maps:
            deviations = maps[f"{name}_var"].compute() ** 0.5
            means[f"{name}_var"] = deviations.weighted(weights).mean(places) ** 2
    return xr.Dataset(means, attrs=maps.attrs)


def _with_interval(result: xr.Dataset, name: str) -> xr.DataArray:
    value = result[name].compute()
    if f"{name}_lower" in result:
        limits = result[f"{name}_lower"], result[f"{name}_upper"]
        texts = np.vectorize("{:.4f} [{:.4f}, {:.4f}]".format)(value, *limits)
    else:
        z = NormalDist().inv_cdf((1 + result.attrs.get("confidence", 0.95)) / 2)
        half = z * result.get(f"{name}_var", value * np.nan) ** 0.5
        texts = np.vectorize(_plus_or_minus)(value, half)
    return value.copy(data=texts).reset_coords(drop=True)


def _plus_or_minus(value: float, half: float) -> str:
    return f"{value:.4f}" if np.isnan(half) else f"{value:.4f} ±{half:.4f}"
