"""The outside test data as pairs of forecasts and observations, to plant faults in."""

from dataclasses import dataclass, field
from pathlib import Path

import dresden
import pandas as pd
import xarray as xr

import xbride


@dataclass(frozen=True)
class Pair:
    """`amount` marks rain and the like, which can be added up."""

    forecast: xr.DataArray
    observed: xr.DataArray
    pairing: dict = field(default_factory=dict)
    checking: dict = field(default_factory=dict)
    amount: bool = False

    def paired(self, **options: object) -> xr.Dataset:
        return xbride.pair(self.forecast, self.observed, **self.pairing | options)


def real_pairs(folder: Path) -> dict[str, Pair]:
    def read(name: str, variable: str) -> xr.DataArray:
        return xbride.open_archive(folder / name)[variable].compute()

    innsbruck = xbride.open_archive(folder / "innsbruck_rain.csv")
    models = xbride.open_archive(folder / "eight_models_t2m.csv")
    verif = xbride.open_archive(folder / "verif_stations.txt").isel(lead=slice(24))
    verif.lead.attrs["units"] = "hours"
    hourly = verif.obs.stack(valid=["time", "lead"]).drop_vars(["valid", "time", "lead"])
    hourly = hourly.rename(valid="time").assign_coords(
        time=pd.date_range(verif.time.values[0], periods=hourly.size, freq="h")
    )
    tampere = xbride.open_archive(folder / "tampere_pop.csv")
    niamey = xbride.open_archive(folder / "niamey_precip.csv")
    kelvin, celsius, rain = {"units": "K"}, {"units": "degC"}, {"units": "mm"}

    pairs = {
        "SEAS5": Pair(read("seas5_t2m.nc", "t2m"), read("era5_t2m.nc", "t2m")),
        "NMME": Pair(
            read("nmme_ccsm4_prcp.nc", "prec"),
            read("chirps_prcp.nc", "prcp").isel(M=0, drop=True),
            {"regrid": "nearest"},
        ),
        "SubX": Pair(read("subx_geos_rmm1.nc", "RMM1"), read("observed_rmm.nc", "rmm1")),
        "CESM": Pair(
            read("cesm_dple_sst.nc", "SST"),
            read("ersst_sst.nc", "SST"),
            checking={"quantiles": True},
        ),
        "CFS": Pair(
            read("cfs_iberia_pr.nc", "pr"),
            read("iberia_stations_pr.nc", "precip"),
            {"regrid": "nearest"},
            amount=True,
        ),
        "GloFAS": Pair(
            read("glofas_reforecast.nc", "dis24"),
            read("glofas_reanalysis.nc", "dis24"),
            amount=True,
        ),
        "Innsbruck": Pair(
            innsbruck.rainfc.assign_attrs(rain), innsbruck.rain.assign_attrs(rain), amount=True
        ),
        "eight models": Pair(
            models.drop_vars("observation").to_dataarray("member").assign_attrs(kelvin),
            models.observation.assign_attrs(kelvin),
        ),
        "UKMO alone": Pair(
            models.UKMO.assign_attrs(kelvin), models.observation.assign_attrs(kelvin)
        ),
        "verif": Pair(verif.fcst.assign_attrs(celsius), hourly.assign_attrs(celsius)),
        "verif, frost": Pair(verif.p0, hourly.assign_attrs(celsius), checking={"op": "<="}),
        "Tampere, 24 h": Pair(tampere.p24, tampere.obs.assign_attrs(rain), amount=True),
        "Tampere, 48 h": Pair(tampere.p48, tampere.obs.assign_attrs(rain), amount=True),
    }
    for name in ("EMOS", "ENS", "EPC", "Logistic"):
        pairs[f"Niamey, {name}"] = Pair(niamey[name], niamey.obs)
    p, y = dresden.forecasts(folder / "dresden_tmax.csv")
    days = {"time": p.index.values}
    pairs["Dresden"] = Pair(xr.DataArray(p.values, days, name="p"), xr.DataArray(y.values, days))
    return pairs
