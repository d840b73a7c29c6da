"""What `calibrate=` and `combine=` make of the subject of a verification."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xbride._engine.running import carried_out
from xbride.inference.cases.labels import By
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.titles import label_text
from xbride.verification.evidence import Evidence, View, Wanted
from xbride.verification.settings import Options, Settings
from xbride.verification.subject import Subject, keep_fits


@dataclass(frozen=True, kw_only=True)
class Calibrating:
    """The options of `xbride.verify` that have these names."""

    calibrate: bool = False
    calibrate_by: By = None
    nonnegative: bool | None = None
    combine: Hashable | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.calibrate, bool):
            raise ValueError(
                "calibrate= is True or False. To verify by a saved fit, apply it first, with "
                "ds.bride.calibrate(fit)."
            )
        for name in ("calibrate_by", "nonnegative"):
            if not self.calibrate and getattr(self, name) is not None:
                raise ValueError(f"{name}= has no effect here. It needs calibrate=True.")

    def applied_to(self, subject: Subject, options: Options) -> Subject:
        if self.calibrate:
            subject = self._calibrated(subject, options)
        keep_fits(*vars(subject).values())
        return subject if self.combine is None else self._combined(subject, options)

    def _calibrated(self, subject: Subject, options: Options) -> Subject:
        """Events are calibrated as probabilities. Their values are kept only if they are scored."""
        settings = Settings.of(subject, options)
        if not subject.of_values and all(score.of_events for score in settings.scores):
            subject = replace(subject, values=None, reference_values=None)
        if self.nonnegative is not None and subject.values is None:
            raise ValueError("nonnegative= is for scores of values, not of events. Leave it out.")
        dims = [dim for dim in settings.dims if dim in ("hdate", settings.step)]
        own = {"nonnegative": self.nonnegative, "member_dim": options.of_scores.get("member_dim")}

        def step(cases: Any, beside: xr.Dataset | None, **given: Any) -> Any:
            """A reference that is a number or a map stays as it is."""
            if beside is None or settings.step not in getattr(cases, "dims", ()):
                return cases
            if isinstance(cases, xr.DataArray):
                cases = xr.Dataset({"forecast": cases, "observed": beside["observed"]})
            if given.get("member_dim") not in cases.dims:
                given.pop("member_dim", None)
            return cases.bride.calibrate(by=self.calibrate_by, dim=dims, **given)

        return replace(
            subject,
            events=step(subject.events, subject.events),
            values=step(subject.values, subject.values, **own),
            reference_events=step(subject.reference_events, subject.events),
            reference_values=step(subject.reference_values, subject.values, **own),
            raw=Subject(subject.events, subject.values),
        )

    def _combined(self, subject: Subject, options: Options) -> Subject:
        """With no other reference, the best single system is the one to beat."""
        if not subject.of_values and not _is_calibrated(subject.values):
            subject = replace(subject, values=None, reference_values=None)
        events, values = (
            None if each is None else each.bride.combine(self.combine)
            for each in (subject.events, subject.values)
        )
        combined = replace(subject, events=events, values=values, raw=None)
        if subject.has_reference:
            return combined
        position = _best(subject, options, self.combine)
        best = subject.isel({self.combine: position})
        name = label_text(subject.cases[self.combine].variable[position])
        return replace(
            combined,
            reference_events=best.events,
            reference_values=best.values,
            reference_name=f"the best single system ({name})",
        )


def _is_calibrated(cases: xr.Dataset | None) -> bool:
    return cases is not None and roles.CALIBRATED in cases["forecast"].attrs


def _best(subject: Subject, options: Options, dim: Hashable) -> int:
    """Return the position of the system whose area has the lowest score, over all leads and events.

    Chance helps it to that place, so it is a little harder to beat than the truly best one.
    """
    evidence = Evidence(subject, Settings.of(subject, options))
    name = evidence.settings.main.name
    wanted = {"area": Wanted([View(name, pooled=bool(evidence.settings.places))])}
    scores = carried_out(evidence.plan(wanted))["area"][name].compute()
    others = [other for other in scores.dims if other != dim]
    return int((scores / scores.mean([dim])).mean(others).values.argmin())
