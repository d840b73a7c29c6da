"""Draw the manual's pictures, from synthetic data. Usage: python docs/figures.py"""

import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.special import ndtr

import xbride

HERE = Path(__file__).parent


def cases(shape: tuple[int, ...], signal: float, sureness: float = 1) -> xr.Dataset:
    rng, dims = np.random.default_rng(0), ("record", "time")[-len(shape) :]
    z = signal * rng.standard_normal(shape) - 0.43 * np.hypot(1, signal)
    return xr.Dataset({"p": (dims, ndtr(sureness * z)), "y": (dims, rng.random(shape) < ndtr(z))})


def three_forecasts() -> None:
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.6), layout="constrained")
    kinds = {"Reliable and informative": (1, 1), "Too sure": (1, 3), "Little resolution": (0.2, 1)}
    for ax, (title, settings) in zip(axes, kinds.items(), strict=True):
        ds = cases((2000,), *settings)
        ds.bride.reliability().bride.plot.reliability(ax=ax)
        found = ds.bride.decompose()
        numbers = ", ".join(f"{name} {float(found[name]):.3f}" for name in ("rel", "res", "bss"))
        ax.set_title(f"{title}\n{numbers}")
    figure.savefig(HERE / "three_forecasts.png", dpi=80)


def short_records() -> None:
    figure, ax = plt.subplots(figsize=(10, 3.4), layout="constrained")
    found = cases((30, 30), 1).bride.decompose(
        bins=5, estimator=["traditional", "corrected"], confidence=0.95
    )
    records, corrected = np.arange(1, 31), found.sel(estimator="corrected")
    ax.axhline(0, color="black", linewidth=1, label="the truth")
    ax.vlines(records, corrected.rel_lower, corrected.rel_upper, "0.8", lw=4, label="95% interval")
    for name, marker in (("traditional", "x"), ("corrected", "o")):
        ax.plot(records, found.rel.sel(estimator=name), marker, label=name)
    ax.set(xlabel="Record of 30 cases", ylabel="Reliability term")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(HERE / "short_records.png", dpi=80)


def maps() -> None:
    warm = xbride.pair(*xbride.datasets.hindcast()).bride.events(quantile=2 / 3, by="init.month")
    found = warm.bride.decompose(
        "init", estimator="corrected", variance="serial", estimated_thresholds=True, confidence=0.95
    )
    found.bride.plot.maps().savefig(HERE / "maps.png", dpi=70)


def scorecard() -> None:
    """The new system has lost a bias in the north, and has gained one in the south."""
    new, observed = xbride.datasets.hindcast()
    old = new + 0.6 * (new.lat > 45) / (1 + new.lead)
    new = new + 0.25 * (new.lat < 38) * new.lead
    systems = {"new": new.isel(member=slice(5)), "old": old.isel(member=slice(5, None))}
    systems = {name: x.rename("t2m").assign_attrs(units="K") for name, x in systems.items()}
    regions = {"all": "all", "north": (46, 60, -20, 26), "south": (30, 36, -20, 26)}
    sums = xbride.tally(systems, observed, regions=regions, threshold=[287, 291])
    sums.bride.scorecard("old").bride.plot.scorecard().savefig(HERE / "scorecard.png", dpi=110)


def report() -> None:
    """It needs Playwright and Chromium."""
    from playwright.sync_api import sync_playwright

    paired = xbride.pair(*xbride.datasets.hindcast())
    warm = paired.bride.events(quantile=2 / 3, by="init.month")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        path = Path(folder, "report.html")
        warm.bride.report(path, values=paired, name="A synthetic hindcast")
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1140, "height": 1200})
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        height = page.locator("#values").bounding_box()["y"]
        page.screenshot(
            path=HERE / "report.png", clip={"x": 0, "y": 0, "width": 1140, "height": height}
        )


if __name__ == "__main__":
    three_forecasts()
    short_records()
    maps()
    scorecard()
    report()
