"""Two small global systems and their observations, for the tests of tallies and scorecards."""

import numpy as np
import pandas as pd
import xarray as xr

LAT = np.array([-70.0, -40, -15, 15, 40, 70])
LON = np.arange(0.0, 360, 60)
AREA = xr.DataArray(np.diff(np.sin(np.radians([-85, -55, -27.5, 0, 27.5, 55, 85]))), {"lat": LAT})


def world(starts=24, members=(6, 4), leads=(1, 2), first="2020-01-01", every="3D", seed=0):
    """`new`, `old` and the observations of t2m, and of z on two levels. `old` knows less."""
    rng = np.random.default_rng(seed)
    init = pd.date_range(first, periods=starts, freq=every)
    time = pd.date_range(first, init[-1] + pd.Timedelta(days=max(leads)))
    lead = pd.to_timedelta(list(leads), "D")
    valid = xr.DataArray(init, dims="init") + xr.DataArray(lead, dims="lead")

    def noise(**coords):
        coords |= {"lat": LAT, "lon": LON}
        return xr.DataArray(rng.normal(size=[len(c) for c in coords.values()]), coords)

    systems = [xr.Dataset(), xr.Dataset()]
    observed = xr.Dataset()
    for name, units, levels in (("t2m", "K", {}), ("z", "m", {"level": [500, 850]})):
        signal = noise(time=time, **levels)
        climate = 280 + 10 * np.cos(np.deg2rad(signal.lat))
        observed[name] = (signal + climate + noise(time=time, **levels)).assign_attrs(units=units)
        known = signal.sel(time=valid.assign_coords(init=init, lead=lead)).drop_vars("time")
        for system, size, share in zip(systems, members, (1, 0.5), strict=True):
            errors = noise(init=init, lead=lead, member=np.arange(size), **levels)
            system[name] = (errors + share * known + climate).assign_attrs(units=units)
    return *systems, observed
