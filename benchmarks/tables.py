"""Opening and verifying tables, against pandas.read_csv.

python benchmarks/tables.py [FOLDER]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import fastest

import xbride

# What a user would write for the Brier score of each station, with no components or variances.
BY_HAND = """
import sys
import pandas as pd
table = pd.read_csv(sys.argv[1])
p = (table.filter(regex=r"^m\\d") > 10).mean(axis=1)
((p - (table.obs > 10)) ** 2).groupby(table.station).mean().to_csv(sys.argv[2])
"""


def tables(folder: Path) -> Iterator[tuple[str, Path, dict]]:
    """Each layout's name and file, and the options that pandas needs for it."""
    random = np.random.default_rng(0)
    days = pd.date_range("2001-01-01", periods=3650).strftime("%Y-%m-%d")
    stations = [f"S{i:03}" for i in range(200)]
    rows = pd.MultiIndex.from_product([days, stations], names=["date", "station"])
    names = ["obs", *(f"m{i}" for i in range(1, 11))]
    exact = pd.DataFrame(random.normal(10, 5, (len(rows), len(names))), rows, names)
    wide = exact.round(2)
    gaps = wide.mask(random.random(wide.shape) < 0.2)
    long = wide[:180_000].reset_index().melt(["date", "station", "obs"], None, "member", "forecast")

    wide.to_csv(folder / "wide.csv")
    yield "members side by side", folder / "wide.csv", {}
    long.to_csv(folder / "long.csv", index=False)
    yield "a row for each member", folder / "long.csv", {}
    exact[:250_000].to_csv(folder / "exact.csv")
    yield "17 digits", folder / "exact.csv", {}
    gaps.to_csv(folder / "r.csv", na_rep="NA", quoting=2)
    yield "quotes, a fifth missing", folder / "r.csv", {}
    wide.to_csv(folder / "german.csv", sep=";", decimal=",")
    yield "decimal commas", folder / "german.csv", {"sep": ";", "decimal": ","}
    wide.to_csv(folder / "spaces.txt", sep=" ")
    yield "spaces", folder / "spaces.txt", {"sep": r"\s+"}


def write_sparse(path: Path) -> None:
    """20,000 stations, which report on three or four of 20,000 days."""
    random, rows = np.random.default_rng(0), 70_000
    days = pd.date_range("1970-01-01", periods=20_000)
    table = pd.DataFrame({"date": random.choice(days, rows), "station": np.arange(rows) % 20_000})
    table = table.drop_duplicates()
    table["p"] = random.random(len(table)).round(2)
    table["obs"] = (random.random(len(table)) < table.p).astype(int)
    table.to_csv(path, index=False)


def process(*arguments: object) -> str:
    """The time and the peak memory of a whole Python process, on its second run."""
    for _ in range(2):
        start = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"{arguments} failed.")
    return f"{time.perf_counter() - start:5.1f} s {usage.ru_maxrss / 1000:6.0f} MB"


def main(folder: Path) -> None:
    print(f"{'':26}{'MB':>4}{'read_csv':>11}{'open_archive':>14}")
    for name, path, options in tables(folder):
        jobs = {
            "pandas": partial(pd.read_csv, path, **options),
            "xbride": partial(xbride.open_archive, path),
        }
        peer, ours = fastest(jobs, rounds=3).values()
        size = path.stat().st_size / 1e6
        print(f"{name:26}{size:4.0f}{peer:9.2f} s{ours:12.2f} s{ours / peer:7.1f}×", flush=True)


def commands(folder: Path) -> None:
    write_sparse(sparse := folder / "sparse.csv")
    wide, verify = folder / "wide.csv", ["-m", "xbride", "verify", "--overwrite", "-o"]
    print("\npandas by hand           ", process("-c", BY_HAND, wide, folder / "out.csv"))
    print("xbride --version         ", process("-m", "xbride", "--version"))
    print("xbride verify            ", process(*verify, folder / "o.nc", wide, "--threshold", 10))
    print(
        "the sparse table, pooled ", process(*verify, folder / "o.nc", sparse, "--dim=time,station")
    )


if __name__ == "__main__":
    if "--commands" in sys.argv:  # from a small process, as a child's peak starts at its parent's
        commands(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory(dir=next(iter(sys.argv[1:]), None)) as scratch:
            main(Path(scratch))
            os.spawnv(os.P_WAIT, sys.executable, [sys.executable, __file__, scratch, "--commands"])
