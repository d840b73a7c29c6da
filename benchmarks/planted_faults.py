"""How often `check` finds a planted fault, how often it raises a false alarm, and what it costs.

Usage: python benchmarks/planted_faults.py DATA [planted] [clean] [cost]

DATA is the folder of the outside test data. `clean` takes three minutes, and `cost` writes archives
of up to 8 GB to the temporary folder.
"""

import contextlib
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from clean_pairs import clean_pair
from real_pairs import Pair, real_pairs

import xbride
from xbride.cli import main
from xbride.meaning.conventions import roles

TRIALS = 5000
EVENTS = {"a threshold": "--threshold 289", "a tercile": "--quantile 2/3 --by init.month"}
LEAST_SKILL = 0.3  # the first lead's anomaly correlation, for a shift or an opposite event to show

Planted = Iterator[tuple[str, str, Pair]]  # the fault, a word of its finding, and the pair


def findings(pair: Pair) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xbride.VerificationWarning)
        return pair.paired().bride.check(**pair.checking)


def has_members(pair: Pair) -> bool:
    return roles.find_dim(pair.forecast, roles.MEMBER) is not None


def is_issued(pair: Pair) -> bool:
    return not has_members(pair) and "units" not in pair.forecast.attrs


def changed(data: xr.DataArray, values: xr.DataArray | np.ndarray) -> xr.DataArray:
    """Other values under the same metadata, as a faulty file has them."""
    return data.copy(data=np.asarray(values))


def time_of(pair: Pair) -> str:
    return roles.time_like(pair.observed, pair.observed.dims)


def shifts(pair: Pair) -> Planted:
    for steps, word in ((1, "one step later"), (-1, "one step earlier")):
        moved = pair.observed.astype(float).shift({time_of(pair): steps})
        yield "a step early or late", word, replace(pair, observed=changed(pair.observed, moved))


def scales_and_offsets(pair: Pair) -> Planted:
    if is_issued(pair) or pair.checking.get("quantiles"):
        return
    observed, units = pair.observed, pair.observed.attrs.get("units")
    for factor in (10, 0.1, 24, 1000, 0.001):
        yield (
            "a wrong scale",
            "units=",
            replace(pair, observed=changed(observed, observed * factor)),
        )
    wrong = {
        "K": [observed - 273.15, (observed - 273.15) * 1.8 + 32],
        "degC": [observed + 273.15, observed * 1.8 + 32],
    }
    for values in wrong.get(units, []):
        yield "a wrong offset", "units=", replace(pair, observed=changed(observed, values))


def flags(pair: Pair) -> Planted:
    rng = np.random.default_rng(0)
    for side in ("observed",) if is_issued(pair) else ("observed", "forecast"):
        data = getattr(pair, side)
        positive = pair.amount or data.attrs.get("units") in ("K", "mm/day")
        for flag in (-99, 9999, -3) if positive else (-99, 9999):
            values = np.where(rng.random(data.shape) < 0.02, flag, data)
            yield "a flag in 2%", f"missing={flag}", replace(pair, **{side: changed(data, values)})


def turned_maps(pair: Pair) -> Planted:
    lat, lon = (roles.find_dim(pair.observed, role) for role in (roles.LATITUDE, roles.LONGITUDE))
    for side in ("observed", "forecast") if lat is not None else ():
        data = getattr(pair, side)
        turns = {
            "north-south": data.isel({lat: slice(None, None, -1)}),
            "half-turn": data.roll({lon: -(data.sizes[lon] // 2)}),
        }
        for turn, values in turns.items():
            yield "a turned map", turn, replace(pair, **{side: changed(data, values)})


def running_totals(pair: Pair) -> Planted:
    if not pair.amount or is_issued(pair):
        return
    if lead := roles.find_dim(pair.forecast, roles.LEAD):
        running = changed(pair.forecast, pair.forecast.cumsum(lead))
        yield "running totals", "accumulated=True", replace(pair, forecast=running)
    dates = pair.observed[time_of(pair)].dt
    for since in (0 * dates.year, dates.year, 12 * dates.year + dates.month):
        totals = pair.observed.groupby(since.rename("since")).cumsum(time_of(pair))
        running = changed(
            pair.observed, totals.where(pair.observed.notnull()).transpose(*pair.observed.dims)
        )
        yield "running totals", "running total", replace(pair, observed=running)


def counted(pair: Pair) -> xr.DataArray:
    """The share of the members above their own upper tercile, with their attributes."""
    member = roles.find_dim(pair.forecast, roles.MEMBER)
    above = (pair.forecast > pair.forecast.quantile(2 / 3).item()).where(pair.forecast.notnull())
    return above.mean(member).assign_attrs(pair.forecast.attrs)


def opposite_events(pair: Pair) -> Planted:
    if has_members(pair):
        p = counted(pair).assign_attrs(units="1", long_name="probability")
        opposite = replace(pair, forecast=changed(p, 1 - p), checking={})
        yield "the opposite event", "op=", opposite
    elif "category" in pair.forecast.dims:
        opposite = changed(pair.forecast, pair.forecast.isel(category=slice(None, None, -1)))
        yield "the opposite event", "from high to low", replace(pair, forecast=opposite)
    elif is_issued(pair):
        opposite = changed(pair.forecast, 1 - pair.forecast)
        yield "the opposite event", "op=", replace(pair, forecast=opposite)


def kept_units(pair: Pair) -> Planted:
    if has_members(pair) and pair.forecast.attrs.get("units", "unitless") != "unitless":
        yield "probabilities with units", "kind=", replace(pair, forecast=counted(pair))


FAULTS = (
    shifts,
    scales_and_offsets,
    flags,
    turned_maps,
    running_totals,
    opposite_events,
    kept_units,
)
NEED_SKILL = (shifts, opposite_events)


def skill(pair: Pair) -> float:
    """The correlation of the first lead's anomalies by month, pooled over the places."""
    paired = pair.paired()
    first = {roles.find_dim(paired, roles.LEAD): 0, "category": -1}
    paired = paired.isel({dim: at for dim, at in first.items() if dim in paired.dims})
    forecast, observed = paired.forecast, paired.observed.astype(float)
    forecast = forecast.mean(roles.find_dim(forecast, roles.MEMBER) or [])
    step = roles.time_like(paired, paired.dims)
    months = paired[step].dt.month if roles.is_dates(paired[step].variable) else 0 * paired[step]
    months = months.rename("month")
    f, y = (side.groupby(months) - side.groupby(months).mean() for side in (forecast, observed))
    return abs(float(xr.corr(f, y, step).mean()))


def planted(folder: Path) -> None:
    counts: dict[str, Counter] = defaultdict(Counter)
    for name, pair in real_pairs(folder).items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of points with no data
            correlation = skill(pair)
        print(f"{name}: anomaly correlation {correlation:.2f}; clean pair: {findings(pair)}")
        for plant in FAULTS:
            shown = plant not in NEED_SKILL or correlation >= LEAST_SKILL
            for fault, word, faulty in plant(pair):
                given = findings(faulty)
                found = any(word in finding for finding in given)
                counts[fault].update(planted=1, found=found, shown=shown, both=found and shown)
                if not found:
                    print(f"    missed{'' if shown else ', with no skill'}: {word}; {given}")
    counts["all"] = sum(counts.values(), Counter())
    print("\n| Fault | Found, with the skill to show it | Found in all |\n|---|---|---|")
    for fault, n in counts.items():
        print(f"| {fault} | {n['both']} of {n['shown']} | {n['found']} of {n['planted']} |")


def clean(first_seed: int = 100_000, trials: int = TRIALS) -> None:
    """The limits were chosen on seeds below 100,000."""
    pairs, alarms = Counter(), Counter()
    for seed in range(first_seed, first_seed + trials):
        paired, drawn = clean_pair(seed)
        system = f"{drawn['system']}, {'one lead' if drawn['leads'] == 1 else 'four leads'}"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xbride.VerificationWarning)
            found = paired.bride.check()
        pairs[system] += 1
        alarms[system] += bool(found)
        if found:
            print(seed, *drawn.values(), found)
    print("\n| System | False alarms |\n|---|---|")
    for system in sorted(pairs):
        print(f"| {system} | {alarms[system]} of {pairs[system]:,} |")
    print(f"| all | {alarms.total()} of {trials:,}, {alarms.total() / trials:.2%} |")


def cost() -> None:
    """The check's time beside that of the command without it."""
    from archives import GLOBAL, archive, paired
    from timing import fastest

    for starts, shape in ((360, GLOBAL), (96, (51, 6, 181, 360)), (1200, (10, 6, 61, 120))):
        for compressed in (False, True):
            with archive(tempfile.gettempdir(), starts, shape, compressed) as folder:
                jobs = {name: partial(command, folder, event) for name, event in EVENTS.items()}
                seconds = fastest({"check": paired(folder).bride.check} | jobs, rounds=2)
            check = seconds.pop("check")
            shares = (f"{check / run:.1%} of {run:.1f} s for {n}" for n, run in seconds.items())
            layout = f"{starts} starts of {shape}, {'compressed' if compressed else 'plain'}"
            print(f"{layout}: {check:.2f} s;", "; ".join(shares), flush=True)


def command(folder: Path, event: str) -> None:
    files = [str(folder / name) for name in ("start_*", "observed.nc")]
    output = ["-o", str(folder / "maps.nc"), "--overwrite", "--no-check"]
    with contextlib.redirect_stdout(None):
        main(["verify", *files, *event.split(), *output])


if __name__ == "__main__":
    parts = sys.argv[2:] or ["planted", "clean", "cost"]
    if "planted" in parts:
        planted(Path(sys.argv[1]))
    if "clean" in parts:
        clean()
    if "cost" in parts:
        cost()
