"""The findings on each of the outside data sets, as they were read against the charts.

The numbers that a case quotes are from the data's own notes. All other ranges must be the charts'.
"""

import re
import warnings
from typing import NamedTuple

import dresden
import numpy as np
import pytest
import xarray as xr
from pages import data_of, findings_of

import xbride

BEATS = "The forecast beats the climate"
WORSE = "The forecast is worse than the climate"
POOR = "Its reliability is poor{}, which calibrate=True could mend."
LOSS = "The loss against a perfect forecast{} is mainly in resolution{}."
EVERY = " at every lead"
NEVER = r"unitless|one and stratum|\d\.\d*66667|at most \d|\bnan\b|\binf\b"


class Case(NamedTuple):
    """How to `verify` it, given a function that opens a file; and what the findings must hold."""

    verify: object
    verdicts: list
    quotes: list
    is_short: bool = False


def of_files(forecast, observed, **options):
    return lambda read: xbride.verify(read(forecast), read(observed), **options)


def of_table(name, **options):
    return lambda read: read(name).bride.verify(**options)


def of_nmme(read):
    chirps = read("chirps_prcp.nc").prcp.isel(M=0, drop=True)
    return xbride.verify(read("nmme_ccsm4_prcp.nc"), chirps, regrid="nearest", quantile=2 / 3)


def of_dresden(read):
    p, y = dresden.forecasts(read.folder / "dresden_tmax.csv")
    return xr.Dataset({"p": ("time", p), "y": ("time", y)}, {"time": p.index.values}).bride.verify()


def of_radar(read):
    rain = read("brisbane_radar/*.nc").precipitation[:, ::4, ::4]
    paired = rain[3:].to_dataset(name="observed").assign(forecast=rain.variable[:-3])
    return paired.bride.verify(threshold=1.02, check=False)


def of_members(name, variable):
    """The file comes with no observations, so the highest member stands in."""

    def verify(read):
        members = read(name)[variable]
        sides = {"forecast": members, "observed": members.max("number", keep_attrs=True)}
        return xr.Dataset(sides).bride.verify(check=False)

    return verify


CASES = {
    "SEAS5": Case(
        of_files("seas5_t2m.nc", "era5_t2m.nc"),
        [
            f"{WORSE}{EVERY}.",
            POOR.format(EVERY),
            "On average the forecast is too low at months 1 and 2.",
        ],
        [
            "The CRPS is 0.99 K",
            "Each place and month has a bias of its own",
            "the worst is 11°N 73°W",
        ],
    ),
    "SEAS5, terciles": Case(
        of_files("seas5_t2m.nc", "era5_t2m.nc", quantile=2 / 3, by="init.month"),
        [
            f"{BEATS}{EVERY}.",
            "Its skill is significant for 30% of the area at month 1 and 70% at month 6.",
            LOSS.format(" at most leads", ""),
            "On average the forecast is too low at months 1 and 2.",
            f"The ensemble is too narrow{EVERY}.",
        ],
        ["The Brier score is 0.16", "due to miscalibration is 0.013", "Its anomaly correlation is"],
    ),
    "NMME": Case(
        of_nmme,
        [
            f"{WORSE}.",
            POOR.format(""),
            LOSS.format("", ""),
            "On average the forecast is too high.",
            "The spread is about right.",
        ],
        ["That alone could explain its negative skill", "A bias does not count here"],
    ),
    "SubX": Case(
        lambda read: xbride.verify(read("subx_geos_rmm1.nc"), read("observed_rmm.nc").rmm1),
        [
            f"{BEATS} up to day 13.5.",
            "It is worse than the climate at days 36.5 to 38.5 and 41.5 to 44.5.",
            POOR.format(EVERY),
            f"On average the forecast is too low{EVERY}.",
            "The ensemble is too narrow at days 0.5 to 30.5 and 33.5 to 36.5.",
        ],
        ["The mean bias is −0.35 (", "Its anomaly correlation is 0.93"],
    ),
    "CESM": Case(
        of_files("cesm_dple_sst.nc", "ersst_sst.nc", anomalies=True),
        [f"{BEATS}{EVERY}.", "The ensemble is too narrow at year 1."],
        ["Its anomaly correlation is 0.93"],
    ),
    "CFS": Case(
        of_files("cfs_iberia_pr.nc", "iberia_stations_pr.nc", regrid="nearest", threshold=1),
        [
            f"{WORSE}.",
            POOR.format(""),
            LOSS.format("", ", or in biases that differ by place or season"),
            "On average the forecast is too low.",
            "The ensemble is too narrow.",
        ],
        ["The Brier score is 0.21", "the best place is BRAGANCA", "the worst is NAVACERRADA"],
    ),
    "GloFAS": Case(
        of_files("glofas_reforecast.nc", "glofas_reanalysis.nc", reference="persistence"),
        [
            f"{BEATS}{EVERY}.",
            "Its reliability is good up to day 12.",
            LOSS.format(" at most leads", ", or in biases that differ by season"),
            f"The forecast beats persistence{EVERY}.",
        ],
        ["The CRPS is 0.023 m³ s⁻¹", "persistence is 0.991", "The mean bias is −0.0059 m³ s⁻¹"],
    ),
    "Innsbruck": Case(
        of_table("innsbruck_rain.csv", observed="rain"),
        [
            f"{WORSE}.",
            POOR.format(""),
            "On average the forecast is too high.",
            "The spread is about right.",
        ],
        ["The CRPS is 7.0"],
    ),
    "Dresden": Case(
        of_dresden,
        [
            f"{BEATS}.",
            "Its reliability is good.",
            LOSS.format("", ", or in biases that differ by season"),
        ],
        ["The Brier score is 0.087"],
    ),
    "Tampere": Case(
        of_table("tampere_pop.csv", forecast="p24", threshold=[0.2, 4.4]),
        [],
        ["The Brier score is 0.14", "The Brier score is 0.037", "No skill is claimed"],
    ),
    "Niamey": Case(
        of_table("niamey_precip.csv", forecast="ENS"), [], ["The Brier score is 0.27"], True
    ),
    "UKMO": Case(of_table("eight_models_t2m.csv", forecast="UKMO"), [], ["the worst is"], True),
    "flu": Case(of_table("flu_quantiles.csv"), [], ["the worst is US"], True),
    "verif": Case(of_table("verif_stations.txt", forecast="fcst"), [], ["at lead 13"], True),
    "radar": Case(of_radar, [], ["The Brier score is 0.17"], True),
    "packed SEAS5": Case(of_members("seas5_packed_tprate.nc", "tprate"), [], ["e−"], True),
    "lagged": Case(of_members("ukmo_lagged_cfgrib.nc", "t2m"), [], ["(no range) at day 29"], True),
}
QUICK = ("SEAS5", "GloFAS")


def charted(data):
    """Every estimate of the page's charts by lead, with its limits."""
    lines = [line for chart in data["byLead"] for line in chart["lines"]]
    lines += data.get("comparison", {}).get("rows", [])
    ends = [
        [np.array(line[end], float).ravel() for line in lines]
        for end in ("value", "lower", "upper")
    ]
    return np.stack([np.concatenate(end) for end in ends], -1)


def ranges_in(sentence):
    """Each estimate with its limits, and half of its last digit."""
    number = r"(-?\d[\d.]*(?:e-\d+)?)"
    plain = re.sub(r"(?<=\d),(?=\d)", "", sentence.replace("−", "-"))
    for texts in re.findall(rf"(?:is|and|,) {number}(?: [^(]*)? \({number} to {number}\)", plain):
        decimals = max(len(text.partition(".")[2]) for text in texts)
        yield np.array(texts, float), 0.51 * 10.0**-decimals


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)
def test_the_findings_agree_with_the_charts(name, data, tmp_path):
    def read(pattern):
        return xbride.open_archive(data / pattern)

    read.folder = data
    case = CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xbride.VerificationWarning)
        case.verify(read).report(path := tmp_path / "report.html")
    page = data_of(path)
    said = [
        pair
        for each in page["findings"]
        for pair in zip(each["sentences"], each["verdicts"], strict=True)
    ]
    assert [sentence for sentence, is_verdict in said if is_verdict] == case.verdicts
    text = " ".join(findings_of(path))
    assert [quote for quote in case.quotes if quote not in text] == []
    assert (text.count("too short"), text.count("stricter test")) == (case.is_short, 1)

    everything = " ".join([text, *page["notes"], *(words for _, words in page["method"])])
    assert re.findall(NEVER, everything) == []
    assert everything.count("No skill is claimed") <= 1
    captions = {chart["id"]: chart["caption"] for chart in page["byLead"]}
    assert ("A negative resolution" in captions["components"]) == (name in ("SEAS5", "SubX"))

    in_charts = charted(page)
    uncharted = r"Its anomaly correlation|Of the spread that"
    ranges = [
        each
        for sentence, _ in said
        if not re.match(uncharted, sentence)
        for each in ranges_in(sentence)
    ]
    assert ranges
    for numbers, rounding in ranges:
        drawn = in_charts.clip(0) if (numbers >= 0).all() else in_charts
        assert np.isclose(drawn, numbers, rtol=6e-3, atol=rounding).all(-1).any(), numbers
