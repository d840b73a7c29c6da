"""`xbride.verify`, and the `Verification` that it gives."""

import html
import inspect
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from xbride._engine.memory import memory_limit
from xbride._engine.progress import with_progress
from xbride._engine.running import carried_out, computed_together
from xbride.display.report import write_report
from xbride.display.report.citation import Citation
from xbride.display.report.findings import findings
from xbride.display.report.pages import Page
from xbride.display.report.remarks import notes_on
from xbride.display.report.summary import summary_of
from xbride.events.definition import Definition
from xbride.files.opening import open_archive
from xbride.inference.cases.call import with_variables
from xbride.inference.cases.options import Dependence
from xbride.inference.climates.advice import Choice
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import CHECKED
from xbride.meaning.two_sides import are_values
from xbride.pairing.observations import cases_with_climate
from xbride.pairing.pair import forecast_variable, one_variable, pair
from xbride.pairing.persistence import persistence_for
from xbride.pairing.places import on_points_of
from xbride.pairing.systems import on_shared_cases
from xbride.scores.comparison import at_valid_times
from xbride.scores.registry import SCORES, joined, score_named
from xbride.verification.calibrated import Calibrating
from xbride.verification.evidence import Evidence, Results
from xbride.verification.settings import Options, Settings, case_dims
from xbride.verification.subject import (
    Subject,
    are_of_values,
    declares_its_event,
    keep_fits,
    sides_of,
)

Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | xr.DataArray | xr.Dataset
_OF_CLIMATE = ("by", "window", "climatology")  # which both anomalies and events take


def verify(forecast: Source, observed: Source | None = None, **options: Any) -> "Verification":
    """Verify a forecast, with the statistics that suit it.

    It opens the files, pairs and checks them, and scores each point and the whole area. Whatever is
    not given is chosen, and the result's `settings` say why. `xbride verify`, `xbride report` and
    a scorecard give the same numbers.

    Args:
        forecast: Files as for `open_archive`, or data.
        observed: The same. Leave it out if `forecast` holds both sides, matched already.
        **options: Those of `ds.bride.verify`, such as `threshold`, `quantile`, `scores`, `regions`
            and `reference`; and those of `xbride.pair`, such as `leads` and `regrid`. The
            `reference` may also be another system's files, or `"persistence"`.

    Examples:
        >>> import xbride
        >>> forecast, observed = xbride.datasets.hindcast(years=10)
        >>> v = xbride.verify(forecast, observed, quantile=2 / 3, by="init.month")
        >>> v.maps.bss_climate.dims, v.area.bss_climate.dims
        (('lead', 'lat', 'lon'), ('lead',))
        >>> v.settings["variance"].value
        'serial'
    """
    data = _opened(forecast)
    keywords = list(inspect.signature(pair).parameters)[2:]
    pairing = {name: options.pop(name) for name in keywords if name in options}
    if "kind" in pairing:
        options["kind"] = pairing["kind"]
    if observed is None:
        if not isinstance(data, xr.Dataset) or pairing.keys() - {"kind"}:
            raise TypeError(
                "There is nothing to pair the forecast with. Pass the observations too."
            )
        return data.bride.verify(**options)

    truth = one_variable(_opened(observed), "observed")
    data = forecast_variable(data, pairing.pop("spread", None))
    reference = options.get("reference")
    if isinstance(reference, str) and reference == "persistence" and not os.path.exists(reference):
        other = persistence_for(data, truth, pairing)
        options.setdefault("reference_name", reference)
    elif _is_unpaired(reference):
        other = one_variable(_opened(reference), "reference")
        data, other = on_shared_cases(data, other, options.get("member_dim"), or_by_time=True)
    else:
        return pair(data, truth, **pairing).bride.verify(**options)
    options["reference"] = pair(other, truth, **_for_reference(pairing, other))
    return pair(data, truth, **pairing).bride.verify(**options)


def _opened(source: Any) -> xr.DataArray | xr.Dataset:
    return source if isinstance(source, xr.DataArray | xr.Dataset) else open_archive(source)


def _is_unpaired(reference: Any) -> bool:
    """A number or a map needs no pairing, nor does a Dataset of pairs or events."""
    if isinstance(reference, xr.DataArray | xr.Dataset):
        is_paired = isinstance(reference, xr.Dataset) and "observed" in reference
        return not is_paired and roles.time_like(reference, reference.dims) is not None
    return isinstance(reference, str | os.PathLike | list | tuple)


def _for_reference(pairing: Mapping[str, Any], reference: xr.DataArray) -> dict[str, Any]:
    """What the options say of the forecast's labels and kind need not hold for another system."""
    options = {name: value for name, value in pairing.items() if name not in ("kind", "reorient")}
    options["roles"] = {
        dim: role for dim, role in (options.get("roles") or {}).items() if dim in reference.dims
    }
    if roles.find_dim(reference, roles.LEAD) is None and "lead" not in options["roles"].values():
        options.pop("lead_units", None)
    return options


def evidence_of(dataset: xr.Dataset, given: Mapping[str, Any]) -> Evidence:
    """Check a Dataset's pairs, take the steps that `verify` is asked for, and settle the rest."""
    left = {name: value for name, value in given.items() if value is not None}

    def taken(*names: str) -> dict[str, Any]:
        return {name: left.pop(name) for name in names if name in left}

    for name in left.keys() & {
        "weights",
        "by",
        "group_by",
        "climate_by",
        "calibrate_by",
        "regions",
        "above",
        "below",
    }:
        left[name] = with_variables(dataset, left[name])
    cases = sides_of(dataset, **taken("forecast", "observed"))
    cases = cases.assign(taken(roles.ENSEMBLE_SIZE))
    for side in left.keys() & {"above", "below"}:
        left[side] = on_points_of(cases["forecast"], left[side])
    if isinstance(left.get("scores"), str):
        left["scores"] = [left["scores"]]
    of_scores = {name for score in SCORES.values() for name in score.own_options}
    options = Options(
        **taken(*(each.name for each in fields(Options))),
        tuning=taken(*(each.name for each in fields(Dependence))),
        of_scores=taken(*of_scores),
    )
    about = taken(
        "values", "reference", "reference_name", "check", "anomalies", "detrend", "plain", "climate"
    )
    of_event = taken(*(each.name for each in fields(Definition)))
    calibrating = Calibrating(**taken(*(each.name for each in fields(Calibrating))))
    if left:
        raise TypeError(
            f"{roles.listed(left)} is not an option here. See help() for those that are."
        )
    if (member_dim := options.of_scores.get("member_dim")) is not None:
        of_event["member_dim"] = member_dim

    keep_fits(cases)
    subject = calibrating.applied_to(_subject_of(cases, options, about, of_event), options)
    subject = replace(subject, reference_name=about.get("reference_name", subject.reference_name))
    return Evidence(subject, Settings.of(subject, options))


def _subject_of(
    cases: xr.Dataset, options: Options, about: Mapping[str, Any], of_event: dict[str, Any]
) -> Subject:
    scores = [score_named(name, "scores") for name in options.scores]
    has_event = not of_event.keys().isdisjoint(("threshold", "observed_threshold", "quantile"))
    has_event |= declares_its_event(cases["forecast"], cases["observed"], of_event.get("kind"))
    has_anomalies = bool(about.get("anomalies") or about.get("detrend") or about.get("plain"))
    if about.get("check", True) and CHECKED not in cases["observed"].attrs:
        own_quantiles = "quantile" in of_event and all(score.of_events for score in scores)
        cases.bride.check(
            op=of_event.get("op"),
            quantiles=own_quantiles or has_anomalies,
            member_dim=of_event.get("member_dim"),
        )

    reference = at_valid_times(about.get("reference"), cases["observed"])
    is_system = isinstance(reference, xr.DataArray) and are_values(reference, cases["observed"])
    if is_system and (has_event or has_anomalies):
        reference = xr.Dataset({"forecast": reference, "observed": cases["observed"]})
    values = about.get("values")
    if "climate" in about:
        climate = _opened(about["climate"])
        cases, values = (cases_with_climate(each, climate) for each in (cases, values))
        if (has_event or has_anomalies) and "event" not in getattr(reference, "attrs", {}):
            reference = cases_with_climate(reference, climate)

    def step(method: str, data: Any, **given: Any) -> Any:
        """A reference that has been through the step already, or is a number, stays as it is."""
        if not isinstance(data, xr.Dataset) or (data is not cases and "event" in data.attrs):
            return data
        if given.get("member_dim") not in data.dims:
            given.pop("member_dim", None)
        in_time = [dim for dim in case_dims(cases, options.dim) if roles.time_like(cases, [dim])]
        return getattr(data.bride, method)(dim=in_time or None, **given)

    if has_anomalies:
        of_anomalies = {
            name: of_event[name] for name in (*_OF_CLIMATE, "member_dim") if name in of_event
        }
        of_anomalies |= {name: about.get(name, False) for name in ("detrend", "plain")}
        cases, reference = (step("anomalies", each, **of_anomalies) for each in (cases, reference))
        if "quantile" not in of_event:
            of_event = {name: value for name, value in of_event.items() if name not in _OF_CLIMATE}
    if not has_event:
        if unused := of_event.keys() - {"member_dim", "kind"}:
            raise ValueError(
                f"{min(unused)}= has no effect with no event. Pass threshold=, quantile= or "
                "anomalies=True; or group the results with group_by=."
            )
        return Subject.of(cases, values, reference, scores)
    if "values" in about:
        raise ValueError("values= is for events that are made already. Drop it.")
    events, reference_events = (step("events", each, **of_event) for each in (cases, reference))
    has_values = not all(score.of_events for score in scores) or are_of_values(of_event)
    return Subject(
        events=events,
        values=cases if has_values else None,
        reference_events=reference_events,
        reference_values=None if reference_events is reference else reference,
    )


class Choices(Mapping[str, Choice]):
    """Each setting under its option's name, with its `value` and its `reason`."""

    def __init__(self, choices: Mapping[str, Choice]) -> None:
        self._choices = choices

    def __getitem__(self, name: str) -> Choice:
        return self._choices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._choices)

    def __len__(self) -> int:
        return len(self._choices)

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {choice}" for name, choice in self.items())


class Verification:
    """What `xbride.verify` gives. It shows as the findings and the area's table.

    The variables have the names that the scores' own calls and `xbride.compare` give them. Where
    two scores share a name, the later one's gets a prefix, as in `crps_rel`.
    """

    def __init__(self, evidence: Evidence, call: str, with_findings: bool = True) -> None:
        self._evidence = evidence
        self._call = call
        asked = evidence.asked_for() | evidence.asked_for(compared=True)
        self._has_findings = with_findings and evidence.settings.can_have_findings
        wanted = asked | (evidence.for_findings() if self._has_findings else {})
        lazy = carried_out(evidence.plan(wanted))
        maps = [name for name in asked if name.endswith(" maps")]
        is_too_large = 3 * sum(lazy[name].nbytes for name in maps) > memory_limit()
        loaded = {name: lazy[name] for name in lazy if not (is_too_large and name in maps)}
        self._results: Results = lazy | computed_together(loaded, with_progress)
        self._known = {
            each.views[0]: self._results[name] for name, each in wanted.items() if not each.made
        }
        if not self._results[f"{evidence.settings.scores[0].name} area"]["n"].any():
            raise ValueError(
                "No forecast has an observation that is not missing. Check the two inputs."
            )

    @cached_property
    def maps(self) -> xr.Dataset:
        """The results at each point. They stay lazy only if they are too large for the memory."""
        return self._joined("maps")

    @cached_property
    def area(self) -> xr.Dataset:
        """The results pooled over all places, or over each of any regions."""
        return self._joined("area")

    @cached_property
    def findings(self) -> list[str]:
        """The verdict in plain sentences, a paragraph for each question."""
        found = findings(self._evidence, self._results) if self._has_findings else []
        return list(map(str, found))

    @cached_property
    def notes(self) -> list[str]:
        """What a reader should know beside the verdict, such as events that never happen."""
        first = self._evidence.settings.scores[0]
        maps = self._results[f"{first.name} maps"]
        return notes_on(self._evidence, maps, with_warnings=True, is_said=self._has_findings)

    @property
    def settings(self) -> Choices:
        """Each choice by its option's name, with its `value` and its `reason`."""
        return Choices(self._evidence.settings.choices)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        name: str | None = None,
        overwrite: bool = True,
    ) -> Page:
        """Make the verdict one HTML page, which opens offline. It needs the extra `report`.

        Args:
            path: The file to write, if any.
            name: What the page calls the system.
            overwrite: False refuses to replace a file.

        Returns:
            The page, which a notebook shows inline.

        Examples:
            >>> import xbride
            >>> xbride.verify(*xbride.datasets.hindcast(years=3)).report()
            <a report>
        """
        file = None if path is None else Path(path)
        command = f"{self._call}.report({'' if file is None else repr(file.name)})"
        citation = Citation.of_call(self._evidence.subject, command, name)
        return write_report(self._evidence, citation, file, overwrite=overwrite, known=self._known)

    def __repr__(self) -> str:
        lines = [f"- {finding}" for finding in self.findings]
        lines.append(str(summary_of(self._evidence, self._results)))
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(finding)}</li>" for finding in self.findings)
        notes = "".join(f"<p><b>Note:</b> {html.escape(note)}</p>" for note in self.notes)
        tables = summary_of(self._evidence, self._results).as_html()
        # Jupyter would take the text between two dollar signs for a formula.
        return f'<div class="tex2jax_ignore"><ul>{items}</ul>{tables}{notes}</div>'

    def _joined(self, part: str) -> xr.Dataset:
        """A comparison counts the cases that both systems have, as `n_compared`."""
        by_score = {}
        for score in self._evidence.settings.scores:
            result = self._results[f"{score.name} {part}"]
            if (compared := self._results.get(f"{score.name} compared {part}")) is not None:
                result = result.assign(compared.rename(n="n_compared").data_vars.variables)
                result = result.assign_attrs(compared.attrs | result.attrs)
            by_score[score.name] = result
        return joined(by_score)
