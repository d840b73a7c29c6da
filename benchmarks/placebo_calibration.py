"""Whether the verdict on a calibrated forecast is the skill that its fit has on new cases.

Usage: python benchmarks/placebo_calibration.py [TRIALS] [SEED]

Each hindcast goes through `calibrate()` and `verify()` with no options. The truth is the expected
skill of `xbride.calibration` of that same hindcast, on forecasts that it has not seen. Seeds below
100 were used in building the method.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from coverage_study import SEED, table
from placebos import DECADAL, MONTHLY, SEASONAL, TEMPERATURE, Placebo, Record
from scipy.special import ndtr, ndtri
from worlds import AMOUNTS

import xbride

CORRELATION = 0.6
MEMBERS = 25
THRESHOLD = 0.6  # of the weather
BATCH = 25  # trials that are simulated at once
NEW_CASES = {"12MS": 100, "MS": 480, "D": 730}
PLACES = ["lat", "lon"]
# The forecast's signal and spread over those that it should have, and the size of its biases.
SYSTEMS = {"noise": (1.0, 1.0, 0.0), "perfect": (1.0, 1.0, 0.0), "overconfident": (1.4, 0.6, 0.5)}
DAILY = Record("6 years, daily", 2191, "D", side=2, persistence=0.6, cycle=0.5)
RECORDS = [
    (SEASONAL, "normal"),
    (SEASONAL, "skewed"),
    (replace(MONTHLY, cycle=1), "normal"),
    (replace(MONTHLY, cycle=1), "skewed"),
    (DECADAL, "normal"),
    (replace(TEMPERATURE, name="2 years, daily", cycle=1), "normal"),
    (DAILY, "rain"),
]


@dataclass(frozen=True)
class Row:
    """`scored` is "terciles", "threshold" or "values"."""

    record: Record
    amount: str
    system: str
    scored: str

    @property
    def placebo(self) -> Placebo:
        return Placebo(self.system, self.record, MEMBERS, CORRELATION, seasons=True)

    def simulated(self, rng: np.random.Generator, trials: int) -> xr.Dataset:
        """Return the forecast and the observations as weather, with what is `known` of it."""
        placebo = self.placebo
        side = self.record.side
        made = placebo.simulate(rng, trials, side).assign_coords(trial=np.arange(trials))
        season = xr.DataArray(placebo.season, dims="init")
        gain, spread, _ = SYSTEMS[self.system]
        signal = made["known"] - season
        centre = season + self._bias(made)
        forecast = centre + gain * signal + spread * (made["forecast"] - made["known"])
        made = made.assign(forecast=forecast.transpose(*made["forecast"].dims), centre=centre)
        if self.system != "noise":
            return made.assign(rest=placebo.noise)
        unrelated = replace(placebo, members=0).simulate(rng, trials, side)["observed"]
        return made.assign(observed=unrelated, known=season, rest=1.0)

    def hindcast(self, weather: xr.Dataset) -> xr.Dataset:
        paired = AMOUNTS[self.amount](weather[["forecast", "observed"]])
        paired["forecast"].attrs["units"] = paired["observed"].attrs["units"] = "m"
        if self.record.window > 1:  # as `pair` says of windows of leads
            paired["observed"].attrs["longest_period_days"] = 365.25 * self.record.window
        if self.scored == "terciles":
            by_date = {"window": 15} if self.record.frequency == "D" else {"by": "init.month"}
            return paired.bride.events(quantile=2 / 3, **by_date)
        if self.scored == "threshold":
            return paired.bride.events(float(AMOUNTS[self.amount](np.array(THRESHOLD))))
        return paired

    def true_skills(self, fit: xr.Dataset, rng: np.random.Generator) -> list[xr.DataArray]:
        """Return the expected skill on new cases, calibrated and raw, pooled and at each place."""
        steps = NEW_CASES[self.record.frequency]
        anew = replace(self, record=replace(self.record, steps=steps, persistence=0, window=1))
        new = anew.simulated(rng, 1).isel(trial=0, drop=True)
        raw, excess, climate, best = (
            anew._values(new) if self.scored == "values" else anew._event(new)
        )
        calibrated = raw.expand_dims(trial=fit["trial"]).bride.calibrate(fit)
        lost = [excess(each).mean("init") / climate for each in (calibrated, raw)]
        pooled = [each.weighted(np.cos(np.radians(new["lat"]))).mean(PLACES) for each in lost]
        return [best - each for each in (*pooled, lost[0])]

    def _bias(self, made: xr.Dataset) -> xr.DataArray:
        """It differs by place, and by season at each."""
        size = SYSTEMS[self.system][2]
        pattern = np.sin(made["lat"] + 2.0 * made["lon"])
        in_year = np.sin(2 * np.pi * made["init"].dt.dayofyear / 365 + made["lon"])
        return size * (1 + pattern + 0.5 * in_year * (self.record.frequency != "12MS"))

    def _best(self) -> Placebo:
        """Return the system that issues the true probabilities."""
        r = 0.0 if self.system == "noise" else CORRELATION
        return replace(self.placebo, correlation=r)

    def _event(self, new: xr.Dataset) -> tuple:
        """Return new forecasts, their excess score, the climate's score, and the best skill."""
        season = xr.DataArray(self.placebo.season, dims="init")
        ours = theirs = 0 * season + THRESHOLD
        if self.scored == "terciles":
            gain, spread, _ = SYSTEMS[self.system]
            deviation = np.hypot(gain * CORRELATION, spread * self.placebo.noise)
            ours, theirs = new["centre"] + deviation * ndtri(2 / 3), season + ndtri(2 / 3)
        p = (new["forecast"] > ours).mean("member").assign_attrs(units="1")
        chance = ndtr((new["known"] - theirs) / new["rest"])
        rate = ndtr(season - theirs)
        best = self._best().fair_skill(theirs.values[None])
        return p, lambda issued: (issued - chance) ** 2, (rate * (1 - rate)).mean(), best

    def _values(self, new: xr.Dataset) -> tuple:
        """The CRPS is the Brier score integrated over the amount."""
        amount = AMOUNTS[self.amount]
        season = self.placebo.season
        edges = np.linspace(-7, 7, 141)
        middles = (edges[1:] + edges[:-1]) / 2
        widths = np.diff(amount(edges))
        below = ndtr(middles - season[:, None])
        climate = (below * (1 - below) @ widths).mean()
        best = self._best().fair_skill(middles[:, None], widths[:, None])
        scores = xr.DataArray(ndtri((np.arange(50) + 0.5) / 50), dims="outcome")
        outcomes = amount(new["known"] + new["rest"] * scores)

        def excess(members: xr.DataArray) -> xr.DataArray:
            cores = [["member"], ["outcome"]]
            return xr.apply_ufunc(_squared_distance, members, outcomes, input_core_dims=cores)

        return amount(new["forecast"]).assign_attrs(units="m"), excess, climate, best


def _squared_distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the integral of the squared difference of two samples' distribution functions."""
    shape = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    samples = [np.broadcast_to(x, (*shape, x.shape[-1])).astype("f4") for x in (first, second)]
    both = np.concatenate(samples, -1)
    jumps = np.concatenate(
        [np.full(x.shape[-1], sign / x.shape[-1]) for x, sign in zip(samples, (1, -1), strict=True)]
    )
    order = both.argsort(-1)
    difference = jumps[order].cumsum(-1)[..., :-1]
    return (difference**2 * np.diff(np.take_along_axis(both, order, -1))).sum(-1)


def trials_of(row: Row, trials: int, seed: int) -> xr.Dataset:
    """Return the estimates and their limits beside the truths, pooled and at each place."""
    rng = np.random.default_rng([seed, rows().index(row)])
    name = "crpss_climate" if row.scored == "values" else "bss_climate"
    batches = []
    for _ in range(-(-trials // BATCH)):
        hindcast = row.hindcast(row.simulated(rng, min(trials, BATCH)))
        with warnings.catch_warnings(action="ignore", category=xbride.VerificationWarning):
            v = hindcast.bride.calibrate().bride.verify(check=False, findings=False)
            before = hindcast.bride.verify(check=False, findings=False).area[name]
            truth, raw, at_places = row.true_skills(xbride.calibration(hindcast), rng)
        found = {
            "truth": truth,
            "raw": raw + 0 * truth,
            "truth of maps": at_places,
            "before": before,
        }
        for end in ("", "_lower", "_upper"):
            found[f"skill{end}"] = v.area[name + end]
            found[f"skill{end} of maps"] = v.maps[name + end]
        batches.append(xr.Dataset({key: each.variable for key, each in found.items()}))
    return xr.concat(batches, "trial")


def findings(found: xr.Dataset) -> dict[str, float]:
    def covered(of: str) -> float:
        truth = found[f"truth{of}"]
        holds = (found[f"skill_lower{of}"] <= truth + 1e-6) & (
            truth - 1e-6 <= found[f"skill_upper{of}"]
        )
        return float(holds.mean())

    return {
        "raw": float(found["raw"].mean()),
        "truth": float(found["truth"].mean()),
        "bias": float((found["skill"] - found["truth"]).mean()),
        "raw bias": float((found["before"] - found["raw"]).mean()),
        "covered": covered(""),
        "covered at places": covered(" of maps"),
        "claims": float((found["skill_lower"] > 1e-6).mean()),
    }


def _cells(trials: int, seed: int, row: Row) -> list[str]:
    found = list(findings(trials_of(row, trials, seed)).values())
    numbers = [f"{value:+.3f}" for value in found[:4]] + [
        f"{100 * share:.0f}" for share in found[4:]
    ]
    return [f"{row.record.name}, {row.amount}", row.scored, row.system, *numbers]


def rows() -> list[Row]:
    """An event does not depend on the skew."""
    return [
        Row(record, amount, system, scored)
        for record, amount in RECORDS
        for scored in (["values"] if amount == "skewed" else ["terciles", "threshold", "values"])
        if (amount, scored) != ("rain", "terciles")
        for system in SYSTEMS
    ]


def main(trials: int = 500, seed: int = SEED) -> None:
    header = ["record", "scored", "system", "raw", "calibrated", "bias", "raw bias"]
    header += ["covered, %", "at places, %", "skill claimed, %"]
    with ProcessPoolExecutor() as pool:
        table(header, pool.map(partial(_cells, trials, seed), rows()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
