"""How many reports of a placebo hold a wrong sentence.

Usage: python benchmarks/placebo_findings.py [TRIALS] [WORD]    # only the settings with the word

The findings are read as text. Every verdict is held against the truth, and so are the cost of the
members and the share of the biases. The ranges of the skill and of the spread at the first lead are
counted apart, as one in twenty may miss. Each placebo has three leads. An ensemble is perfect
unless it is given a bias or too little spread, and is compared with another draw of itself.
The trials are the levels of one Dataset, and each gets the variance that suits it.
"""

import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from coverage_study import SEED
from placebo_study import Advice
from placebos import DECADAL, MONTHLY, RAIN, SEASONAL, TEMPERATURE, Placebo, Record
from scipy.special import ndtr, ndtri

from xbride._engine.running import carried_out
from xbride.display.report.findings import findings
from xbride.display.report.sentences import CLOSE, WORTH_SAYING
from xbride.display.report.value_sentences import SPREAD_CLOSE
from xbride.inference.climates.advice import Choice, suited_variance
from xbride.verification.evidence import Evidence
from xbride.verification.settings import Options, Settings
from xbride.verification.subject import Subject

LEADS = [1, 2, 3]
BATCH_VALUES = 2e7  # of members that are simulated at once
THRESHOLD = 0.43  # of the weather, which exceeds it a third of the time
RANGE = r"\((\S+) to (\S+)\)"


@dataclass(frozen=True)
class Truth:
    """Of one lead. `gain` is the skill that recalibration could add; NaN where it is not known."""

    skill: float
    fair_skill: float
    gain: float
    bias: float
    spread: float  # over the right one
    has_local_biases: bool


@dataclass(frozen=True)
class Setting:
    """The `event` is "terciles", "fixed" or "none". With no `members` it issues probabilities.

    The `local_bias` is the size of one that differs by place and month, and has a mean of zero.
    """

    record: Record
    event: str
    correlations: tuple[float, float, float]
    members: int = 10
    pooled: bool = True
    seasons: bool = False
    bias: float = 0.0
    local_bias: float = 0.0
    spread: float = 1.0

    def __str__(self) -> str:
        parts = [
            self.record.name + ("" if self.pooled else ", one point"),
            {"none": "no event", "fixed": "a threshold"}.get(self.event, self.event),
            "r = " + ", ".join(f"{r:g}" for r in dict.fromkeys(self.correlations)),
            f"{self.members} members" if self.members else "probabilities",
        ]
        traits = {
            "seasons": self.seasons,
            "a bias": self.bias,
            "local biases": self.local_bias,
            f"{self.spread:.0%} of the spread": self.spread != 1,
        }
        return "; ".join(parts + [name for name, has in traits.items() if has])

    @property
    def placebos(self) -> list[Placebo]:
        return [Placebo("", self.record, self.members, r, self.seasons) for r in self.correlations]

    def simulate(self, rng: np.random.Generator, trials: int) -> xr.Dataset:
        """The members of two draws lie side by side."""
        side = self.record.side if self.pooled else 1
        by_lead = []
        for placebo in self.placebos:
            hindcast = replace(placebo, members=2 * self.members).simulate(rng, trials, side)
            if not self.members:
                hindcast["forecast"] = placebo.probability(hindcast["known"], THRESHOLD)
            elif self.spread != 1:
                noise = hindcast["forecast"] - hindcast["known"]
                hindcast["forecast"] = hindcast["forecast"] - (1 - self.spread) * noise
            by_lead.append(hindcast.drop_vars("known"))
        return xr.concat(by_lead, "lead").assign_coords(lead=LEADS)

    def subject(self, hindcast: xr.Dataset) -> Subject:
        if not self.members:
            return Subject(hindcast.bride.events(**self._event, kind="probability"))
        name = "rain" if self.record.rain else "weather"
        forecast = (hindcast["forecast"] + self._biases(hindcast)).assign_attrs(long_name=name)
        ours, theirs = (
            hindcast.assign(forecast=forecast).isel(member=slice(first, None, 2))
            for first in (0, 1)
        )
        if self.event == "none":
            return Subject.of(ours, None, theirs)
        events = [system.bride.events(**self._event) for system in (ours, theirs)]
        return Subject.of(events[0], ours, events[1])

    def _biases(self, hindcast: xr.Dataset) -> xr.DataArray | float:
        if not self.local_bias:
            return self.bias
        pattern = xr.DataArray((-1.0) ** np.arange(hindcast.sizes["lon"]), dims="lon")
        season = np.cos(2 * np.pi * (hindcast["init"].dt.month - 1) / 12)
        return self.bias + self.local_bias * pattern * season

    @property
    def _event(self) -> dict[str, Any]:
        if self.event == "terciles":
            return {"quantile": 2 / 3, **Advice.of(self.record).quantile_options}
        return {"threshold": float(self.record.amount(THRESHOLD))}

    def truth(self, placebo: Placebo) -> Truth:
        if self.event == "none":
            fair = placebo.fair_crps_skill()
            gain = np.nan if self.seasons else placebo.crps_reliability() / _climates_crps(placebo)
        else:
            is_tercile = self.event == "terciles"
            fair = placebo.fair_skill(placebo.quantiles([2 / 3]) if is_tercile else [[THRESHOLD]])
            threshold = ndtri(2 / 3) if is_tercile else THRESHOLD
            gain = np.nan if self.seasons and not is_tercile else _binned_gain(placebo, threshold)
        skill = placebo.with_its_size(fair)
        if self.event != "terciles" and (self.local_bias or self.spread != 1):
            skill = fair = gain = np.nan
        return Truth(skill, fair, gain, self.bias, self.spread, bool(self.local_bias))


def _climates_crps(placebo: Placebo) -> float:
    edges = np.linspace(-7, 7, 701)
    middles = (edges[1:] + edges[:-1]) / 2
    return float(ndtr(middles) * ndtr(-middles) @ np.diff(placebo.record.amount(edges)))


def _binned_gain(placebo: Placebo, threshold: float) -> float:
    """The reliability in ten bins, over the uncertainty."""
    forecasts, shares = placebo.chances(threshold)
    bins = np.clip(np.ceil(np.round(10 * forecasts, 9)).astype(int) - 1, 0, 9)
    cases = np.bincount(bins, shares.sum(-1))
    surplus = np.bincount(bins, shares[:, 1] - forecasts * shares.sum(-1))
    reliability = (surplus[cases > 0] ** 2 / cases[cases > 0]).sum()
    return float(reliability / (ndtr(threshold) * ndtr(-threshold)))


ONE_SEASON = replace(TEMPERATURE, name="90 days", steps=90)
NOISE = (0, 0, 0)
FADING = (0.7, 0.3, 0)
GOOD = (0.7, 0.7, 0.7)
SETTINGS = [
    Setting(SEASONAL, "terciles", NOISE),
    Setting(SEASONAL, "terciles", NOISE, members=51, pooled=False),
    Setting(SEASONAL, "terciles", FADING, bias=1),
    Setting(SEASONAL, "fixed", NOISE, members=0),
    Setting(SEASONAL, "fixed", (0.7, 0.7, 0), members=0),
    Setting(SEASONAL, "fixed", GOOD, members=25),
    Setting(SEASONAL, "none", FADING),
    Setting(SEASONAL, "none", GOOD, pooled=False),
    Setting(SEASONAL, "none", GOOD, local_bias=1),
    Setting(SEASONAL, "none", GOOD, local_bias=1, spread=0.5),
    Setting(MONTHLY, "none", GOOD, local_bias=1.5),
    Setting(MONTHLY, "none", GOOD, local_bias=1.5, spread=0.5),
    Setting(TEMPERATURE, "none", GOOD, local_bias=1.5),
    Setting(MONTHLY, "terciles", FADING, seasons=True),
    Setting(MONTHLY, "none", NOISE, seasons=True),
    Setting(DECADAL, "terciles", FADING),
    Setting(DECADAL, "fixed", NOISE, members=0),
    Setting(DECADAL, "none", GOOD),
    Setting(TEMPERATURE, "terciles", FADING, seasons=True),
    Setting(TEMPERATURE, "none", NOISE, seasons=True),
    Setting(ONE_SEASON, "fixed", (0.7, 0.5, 0.3), members=51),
    Setting(ONE_SEASON, "none", (0.7, 0.5, 0.3), members=51),
    Setting(RAIN, "fixed", FADING),
    Setting(RAIN, "none", GOOD),
]


def sentences_of(setting: Setting, trials: int, seed: int = SEED) -> Iterator[list[str]]:
    """Those of each trial."""
    rng = np.random.default_rng(seed)
    side = setting.record.side if setting.pooled else 1
    values = len(LEADS) * setting.record.steps * side**2 * max(1, 2 * setting.members)
    batch = max(1, min(50, int(BATCH_VALUES // values)))
    for done in range(0, trials, batch):
        hindcast = setting.simulate(rng, min(batch, trials - done))
        times = hindcast["init"].variable
        picked = [
            suited_variance(hindcast["observed"].isel(trial=i), times).value
            for i in range(hindcast.sizes["trial"])
        ]
        for variance in sorted(set(picked)):
            alike = hindcast.isel(trial=np.flatnonzero(np.array(picked) == variance))
            subject = setting.subject(alike)
            settings = Settings.of(subject, Options())
            error_bars = settings.whole._replace(variance=Choice(variance, "it suits the trial"))
            evidence = Evidence(subject, replace(settings, whole=error_bars))
            results = carried_out(evidence.plan(evidence.for_findings()))
            for i in range(alike.sizes["trial"]):
                of_trial = {name: result.isel(trial=i) for name, result in results.items()}
                yield split(finding.text for finding in findings(evidence, of_trial))


def split(paragraphs: Any) -> list[str]:
    return re.split(r"(?<=\.) ", " ".join(paragraphs).replace("−", "-"))


def leads_of(sentence: str) -> list[int]:
    """The positions of those that its first phrase about leads names; all, if it has none."""
    if up_to := re.search(r"up to lead (\d)", sentence):
        return list(range(int(up_to[1])))
    if "every lead" in sentence:
        return list(range(len(LEADS)))
    named = " ".join(re.findall(r"at lead(s \d and \d| \d)", sentence))
    return [int(lead) - 1 for lead in re.findall(r"\d", named)] or list(range(len(LEADS)))


def is_wrong(sentence: str, truth: Truth) -> bool:
    """At one of its leads. A sentence that this does not know is an error."""
    wrong = {
        r"\d \(|\d% \(|the best place|The ranges in|Verdicts in words": False,
        "leaves open|too short|No single place|does not count here": False,
        "No skill is claimed|Pass observations": False,
        "reliability is good": truth.gain > CLOSE,
        "reliability is poor": truth.gain < WORTH_SAYING,
        "unlimited members": truth.fair_skill <= 0,
        "beats the climate|skill is significant": truth.skill <= 0,
        "worse than the climate": truth.skill >= 0,
        "as good as the climate": abs(truth.skill) > CLOSE,
        "Having only": not _is_about(truth.fair_skill - truth.skill, sentence),
        "alone could explain": truth.fair_skill < 0,
        "mainly in resolution": truth.gain > (1 - truth.skill) / 2,
        "mainly in reliability": truth.gain < (1 - truth.skill) / 2,
        "too narrow": truth.spread >= 1,
        "too wide": truth.spread <= 1,
        "spread is about right": abs(truth.spread - 1) > SPREAD_CLOSE,
        "a bias of its own": not truth.has_local_biases,
        "too high": truth.bias <= 0,
        "too low": truth.bias >= 0,
        "as good as the reference": False,
        "the reference|significantly better|significantly worse": True,
    }
    for pattern, verdict in wrong.items():
        if re.search(pattern, sentence):
            return bool(verdict)
    raise ValueError(f"No rule judges {sentence!r}.")


def first_range(sentences: list[str], start: str) -> tuple[float, float] | None:
    """Return the first range of the sentence that begins so."""
    for sentence in sentences:
        if sentence.startswith(start) and (found := re.search(RANGE, sentence.replace(",", ""))):
            return float(found[1]), float(found[2])
    return None


def _is_about(cost: float, sentence: str) -> bool:
    """Within a factor of 1.5 of the numbers, as they were before rounding."""
    if np.isnan(cost):
        return True
    numbers = [float(number) for number in re.findall(r"\d\.\d+", sentence)] or [np.nan]
    lowest = 0 if "up to" in sentence else min(numbers) - 0.005
    return lowest / 1.5 <= cost <= (max(numbers) + 0.005) * 1.5


def wrong_among(sentences: list[str], truths: list[Truth]) -> list[str]:
    wrong = []
    for sentence in sentences:
        verdicts = [is_wrong(sentence, truths[lead]) for lead in leads_of(sentence)]
        if sum(verdicts) > (len(LEADS) / 2 if "most leads" in sentence else 0):
            wrong.append(sentence)
    return wrong


def _percent(outcomes: list[bool]) -> str:
    return f"{100 * np.mean(outcomes):.1f}" if outcomes else ""


def main(trials: int, word: str) -> None:
    warnings.simplefilter("ignore")
    columns = ["a wrong sentence", "beats", "too narrow", "skill covered", "spread covered"]
    print(f"| Percent of reports | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for setting in (setting for setting in SETTINGS if word in str(setting)):
        truths = [setting.truth(placebo) for placebo in setting.placebos]
        ranged = {
            "skill covered": ("Its skill against the climate", truths[0].skill),
            "spread covered": ("Of the spread that", 100 * truths[0].spread),
        }
        kinds: Counter[str] = Counter()
        outcomes: dict[str, list[bool]] = {column: [] for column in columns}
        for sentences in sentences_of(setting, trials):
            mistakes = wrong_among(sentences, truths)
            kinds.update(" ".join(sentence.split()[:7]) for sentence in mistakes)
            outcomes["a wrong sentence"].append(bool(mistakes))
            at_first = " ".join(sentence for sentence in sentences if 0 in leads_of(sentence))
            outcomes["beats"].append("The forecast beats the climate" in at_first)
            outcomes["too narrow"].append("is too narrow" in at_first)
            for column, (start, truth) in ranged.items():
                if (limits := first_range(sentences, start)) and np.isfinite(truth):
                    outcomes[column].append(limits[0] <= truth <= limits[1])
        print(f"| {setting} | {' | '.join(map(_percent, outcomes.values()))} |", flush=True)
        print(f"    {dict(kinds.most_common(4))}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, "".join(sys.argv[2:]))
