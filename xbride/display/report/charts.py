"""The whole area's part of a page, as plain data: a list for each view, and in it for each lead."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xbride.display.report.bounds import Reading
from xbride.display.report.findings import view_dims, views_of
from xbride.display.report.pages import for_json
from xbride.display.report.sentences import compared_skill
from xbride.display.report.value_sentences import shown_rmse
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import capitalised, joined
from xbride.meaning.conventions.titles import Leads, heading, label_text, lead_axis
from xbride.scores.false_discoveries import marks
from xbride.scores.score import Score
from xbride.verification.evidence import Evidence, Results

MOST_LEVELS = 3  # of a score that has a result at each of many
_ENDS = {"value": "", "lower": "_lower", "upper": "_upper"}


@dataclass(frozen=True)
class Axes:
    """What a reader chooses between: the views, such as thresholds, and the leads."""

    area: xr.Dataset

    @cached_property
    def lead(self) -> Hashable | None:
        return roles.find_dim(self.area, roles.LEAD)

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        dims = [*view_dims(self.area), *([] if self.lead is None else [self.lead])]
        return {dim: self.area.sizes[dim] for dim in dims}

    def labels(self, of_values: xr.Dataset | None) -> dict[str, Any]:
        """A result `of_values` has the levels among the views, but not the thresholds."""
        leads = Leads("", [""]) if self.lead is None else Leads.of(self.area[self.lead])
        views = views_of(self.area)
        levels = [] if of_values is None else views_of(of_values)
        return {
            "views": [name for name, _ in views],
            "levels": [
                next((name for name, level in levels if level.items() <= at.items()), "")
                for _, at in views
            ],
            "leads": {
                "axis": lead_axis(leads.noun),
                "ticks": leads.ticks,
                "labels": leads.labels,
                "positions": for_json(self._lead_positions),
            },
        }

    @property
    def _lead_positions(self) -> np.ndarray:
        """From 0 to one less than their number, spaced as the leads are."""
        count = self.sizes.get(self.lead, 1)
        if count == 1 or self.area[self.lead].dtype.kind not in "fium":
            return np.arange(count)
        leads = self.area[self.lead].values
        return (count - 1) * ((leads - leads.min()) / np.ptp(leads))

    def arranged(self, array: xr.DataArray, *last: Hashable) -> np.ndarray:
        """As (view, lead, *last)."""
        others = {dim: array.sizes[dim] for dim in last}
        values = array.variable.to_base_variable().set_dims(self.sizes | others).values
        return values.reshape(-1, self.sizes.get(self.lead, 1), *others.values())

    def line(self, label: str, result: xr.Dataset, name: str, *last: Hashable) -> dict[str, Any]:
        """An estimate with its limits, which fitted bins may lack."""
        unknown = result[name] * np.nan
        ends = {
            key: self.arranged(result.get(name + end, unknown), *last) for key, end in _ENDS.items()
        }
        return {"label": label} | {key: for_json(values) for key, values in ends.items()}


def charts(evidence: Evidence, results: Results) -> dict[str, Any]:
    axes = Axes(results["area"])
    by_lead = [_components(axes, evidence)]
    if has_skill(evidence, results):
        by_lead.insert(0, _skill(axes, evidence, results))
    if "errors" in results:
        by_lead.append(_errors(axes, results))
    charted = (evidence.settings.main.name, "errors", "reliability")
    for score in (score for score in evidence.settings.scores if score.name not in charted):
        by_lead.append(_measures(axes, score, results[f"{score.name} whole"]))
    data: dict[str, Any] = axes.labels(results.get("errors")) | {"byLead": by_lead}
    if "diagram" in results:
        data["diagram"] = _diagram(axes, results["diagram"])
    if "raw_diagram" in results:
        data["diagram"]["raw"] = _diagram(axes, results["raw_diagram"])
    if "ranks" in results:
        data["ranks"] = axes.line("", results["ranks"], "rank_frequency", "rank")
        data["ranks"]["ofMembers"] = evidence.subject.members is not None
    if "comparison" in results:
        data["comparison"] = _comparison(axes, evidence, results)
    return data


def has_skill(evidence: Evidence, results: Results) -> bool:
    """Say whether there is a climate to measure it by."""
    return evidence.has_climate and evidence.skill in results["verdict"]


def _skill(axes: Axes, evidence: Evidence, results: Results) -> dict[str, Any]:
    score = evidence.settings.main
    verdict = results["verdict"]
    lines = [axes.line("Skill", verdict, evidence.skill)]
    caption = "0 is no better than the climate, and 1 is perfect."
    title = f"{score.main.title} skill"
    if evidence.goes_by_errors:
        lines.append(axes.line("Anomaly correlation", verdict, "acc"))
        caption += " The skill is that of the squared error, against the climate's mean."
        title = "Skill of the mean"
    elif "raw" in results:
        lines[0]["label"] = "Calibrated"
        lines.append(axes.line("Raw", results["raw"], evidence.skill))
    elif (evidence.subject.members or 0) > 1 and _has(axes.area, f"{score.skill}_fair_climate"):
        lines.append(axes.line("Fair skill", axes.area, f"{score.skill}_fair_climate"))
        caption += " The fair skill is what unlimited members would have."
    return {"id": "skill", "title": title, "axis": "Skill", "caption": caption, "lines": lines}


def components_of(evidence: Evidence, result: xr.Dataset) -> dict[str, str]:
    """Return the names of the main score's components, by what a page calls them."""
    settings = evidence.settings
    names = settings.main.shown_components(result, settings.options.estimator is not None)
    return dict(zip(("Reliability", "Resolution", "Uncertainty"), names, strict=True))


def if_negative(label: str, result: xr.Dataset, name: str) -> str:
    """Explain a component that is below zero anywhere, after a space. Else say nothing."""
    if name not in result or not (result[name] < 0).any():
        return ""
    if label == "Resolution" and "crps" in result:
        return (
            " A negative resolution means that one calibration of all the cases would still lose "
            "to the climate. Either the biases differ by place or season, or little is known."
        )
    return (
        f" A negative {label.lower()} cannot be told from zero: the estimate is corrected for "
        "sampling noise, and so scatters to both sides."
    )


def _components(axes: Axes, evidence: Evidence) -> dict[str, Any]:
    area = axes.area
    score = evidence.settings.main
    title = score.name_of(score.main)
    names = {title: score.name, **components_of(evidence, area)}
    caption = "Lower is better. Reliability is the part of the score that miscalibration causes."
    if _has(area, names["Resolution"]):
        caption = (
            "The score is reliability − resolution + uncertainty, and lower is better. Reliability "
            "is what miscalibration costs, and resolution what the forecast gains by telling cases "
            "apart."
        )
    for label in ("Reliability", "Resolution"):
        caption += if_negative(label, area, names[label])
    if (area["unc_climate"] < 0.95 * area[names["Uncertainty"]]).any():
        names["Local climate"] = "unc_climate"
        caption += (
            " Knowing only the place and the season gives the local climate's score, which the "
            "skill is measured against."
        )
    return {
        "id": "components",
        "title": heading(f"The {title}'s components", area[score.name]),
        "axis": heading("Score", area[score.name]),
        "caption": caption,
        "lines": [
            axes.line(label, area, name) for label, name in names.items() if _has(area, name)
        ],
    }


def _measures(axes: Axes, score: Score, result: xr.Dataset) -> dict[str, Any]:
    """Chart any score by the measures that share an axis; or by the main one at a few levels."""
    lines = []
    units = score.quantities[score.main.name].units
    measures = [m for m in score.measures if m.on_card and score.quantities[m.name].units == units]
    has_levels = result[score.main.name].sizes.get(score.along, 1) > 1
    if has_levels:
        measures = [score.main]
    for measure in measures:
        if result[measure.name].sizes.get(score.along, 1) == 1:
            alone = result.isel({score.along: 0}, missing_dims="ignore")
            lines.append(axes.line(capitalised(score.name_of(measure)), alone, measure.name))
            continue
        levels = result[score.along]
        for i in np.unique(np.linspace(0, levels.size - 1, MOST_LEVELS).round().astype(int)):
            at_level = result.isel({score.along: i})
            lines.append(axes.line(f"At {label_text(levels.variable[i])}", at_level, measure.name))
    caption = [
        f"The {score.name_of(each)} is better when {each.better}."
        for each in measures
        if each.better
    ]
    if has_levels:
        caption.append(f"Each line is for one {result[score.along].attrs['long_name']}.")
    title = heading(
        capitalised(joined(list(map(score.name_of, measures)))), result[score.main.name]
    )
    axis = heading("Score", result[score.main.name])
    return {
        "id": f"score-{score.name}",
        "title": title,
        "axis": axis,
        "caption": " ".join(caption),
        "lines": lines,
    }


def _errors(axes: Axes, results: Results) -> dict[str, Any]:
    errors = results.get("spread", results["errors"])
    lines = [axes.line("RMSE", errors, "rmse")]
    caption = "The RMSE is the root mean square error."
    if "ranks" in results:
        is_noisy = shown_rmse(Reading(errors, 1, 1)) == "rmse_fair"
        if is_noisy:
            lines = [axes.line("Fair RMSE", errors, "rmse_fair")]
        lines.append(axes.line("Spread", errors, "spread"))
        caption = "The spread should equal the root mean square error (RMSE) of the mean."
        if is_noisy:
            caption += " The fair RMSE allows for the number of members."
        if "spread" in results:
            caption += " Both are of anomalies."
    if ANOMALIES not in results["errors"].attrs:
        lines.append(axes.line("Bias", results["errors"], "bias"))
    return {
        "id": "errors",
        "title": heading(
            "Spread against error" if "ranks" in results else "Errors", errors["rmse"]
        ),
        "axis": heading("Size", errors["rmse"]),
        "caption": caption,
        "lines": lines,
    }


def _diagram(axes: Axes, diagram: xr.Dataset) -> dict[str, Any]:
    return axes.line("", diagram, "observed_frequency", "bin") | {
        "forecast": for_json(axes.arranged(diagram["forecast_mean"], "bin")),
        "count": axes.arranged(diagram["count"], "bin").tolist(),
        "rate": for_json(axes.arranged(diagram["base_rate"])),
        "edges": for_json([*diagram["bin_lower"].values, diagram["bin_upper"].values[-1]]),
    }


def _comparison(axes: Axes, evidence: Evidence, results: Results) -> dict[str, Any]:
    """A row for the whole area, and one for each region. The marks allow for all the cells."""
    whole = results["comparison"]
    name = compared_skill(Reading(whole, evidence.steps, 1))
    tables = [("Whole area" if evidence.places else "All cases", whole)]
    if "regions" in results:
        regions = results["regions"]
        first = regions.isel(dict.fromkeys(axes.sizes, 0))
        tables += [(label or "Region", regions.isel(at)) for label, at in views_of(first)]

    kept = [name, f"{name}_pvalue"]
    rows = xr.concat([table[kept].reset_coords(drop=True) for _, table in tables], "_row")
    signs = xr.DataArray(marks(rows, [name])[name])
    return {
        "reference": evidence.subject.reference_name,
        "fair": name == "skill_fair",
        "rows": [
            axes.line(label, table, name) | {"marks": axes.arranged(signs.isel(_row=i)).tolist()}
            for i, (label, table) in enumerate(tables)
        ],
    }


def _has(result: xr.Dataset, name: str) -> bool:
    return name in result and bool(result[name].notnull().any())
