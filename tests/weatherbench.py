"""Small synthetic data, laid out as WeatherBench's are."""

import numpy as np
import pandas as pd
import xarray as xr

LAT = np.array([-60.0, -40, -20, 0, 20, 40, 60])
GRID = {"latitude": LAT, "longitude": np.arange(0.0, 360, 45)}
LEAD = "prediction_timedelta"
U, V = "10m_u_component_of_wind", "10m_v_component_of_wind"


def models():
    """Return a good model, a worse one, the truth, its climatology and the valid times."""
    rng = np.random.default_rng(0)

    def noise(**coords):
        coords |= GRID
        return xr.DataArray(rng.normal(size=[len(c) for c in coords.values()]), coords)

    times = pd.date_range("2020-02-20", periods=44, freq="12h")
    starts = xr.DataArray(times[:40], {"time": times[:40]})
    leads = pd.to_timedelta([12, 24], "h")
    valid = starts + xr.DataArray(leads, {LEAD: leads})
    climate, truth, ml, physical = (xr.Dataset() for _ in range(4))
    for name, levels in ((U, {}), (V, {}), ("geopotential", {"level": [500, 700, 850]})):
        units = {"units": "m2 s-2" if levels else "m s-1"}
        climate[name] = (
            3 * noise(hour=[0, 12], dayofyear=np.arange(1, 367), **levels)
        ).assign_attrs(units)
        weather = noise(time=times, **levels)
        truth[name] = (normal_at(climate[name], weather.time) + weather).assign_attrs(units)
        for model, error in ((ml, 0.5), (physical, 0.8)):
            errors = 0.2 + error * noise(time=starts.values, **{LEAD: leads}, **levels)
            model[name] = (errors + at_valid(truth[name], valid)).assign_attrs(units)
    return ml, physical, truth, climate, valid


def normal_at(climate, times):
    return climate.sel(hour=times.dt.hour, dayofyear=times.dt.dayofyear, drop=True).drop_vars(
        ["hour", "dayofyear"], errors="ignore"
    )


def at_valid(truth, valid):
    return truth.rename(time="valid").sel(valid=valid).drop_vars("valid")
