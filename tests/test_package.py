"""The package as a whole: its layers, its import, its cache and its synthetic truth."""

import ast
import graphlib
import inspect
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from manual import code_in, commands_in, page

import xbride
from xbride._kernels.components import ESTIMATORS
from xbride._kernels.members import OPERATORS
from xbride._kernels.quantiles import METHODS
from xbride.inference.cases.options import Estimator
from xbride.meaning.conventions.roles import ROLES
from xbride.meaning.options import Method, Operator, RoleName

SOURCE = Path(xbride.__file__).parent
# Each may import those before it. A folder inside another is a layer of its own.
ORDER = """_kernels _engine meaning.conventions meaning meaning.forecasts core inference.statistics
inference.cases inference.climates inference events pairing pairing.checking calibrating scores
scores.scorecards
files verification display"""
LAYERS = {f"xbride.{name}": level for level, name in enumerate(ORDER.split())}
WITHOUT_LABELS = ("xbride._kernels", "xbride.inference.statistics")
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path
    for path in SOURCE.rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


def layer_of(name):
    return max(
        (layer for layer in LAYERS if f"{name}.".startswith(f"{layer}.")), key=len, default=""
    )


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_down(layer):
    paths = [path for name, path in MODULES.items() if layer_of(name) == layer]
    assert paths
    for path in paths:
        for parts in imports(path):
            level = LAYERS.get(layer_of(".".join(parts)), 99)
            assert parts[0] != "xbride" or level <= LAYERS[layer], (path, parts)
            assert layer not in WITHOUT_LABELS or parts[0] not in ("xarray", "dask"), path


def test_the_engine_has_no_circle_of_imports():
    needs = {
        name: {".".join(parts[:3]) for parts in imports(path)}
        for name, path in MODULES.items()
        if name.startswith("xbride._engine.")
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) > set(needs)


def test_one_module_uses_what_dask_keeps_private():
    users = {p.name for p in SOURCE.rglob("*.py") if any("_task_spec" in i for i in imports(p))}
    assert users == {"graph_copies.py"}


@pytest.mark.parametrize("owner", [xbride.accessor.BrideDataset, xbride.accessor.BrideDataArray])
def test_help_shows_every_option_with_its_default(owner):
    for name, method in inspect.getmembers(owner, inspect.isfunction):
        assert name.startswith("_") or "**" not in str(inspect.signature(method)), name
    shown = inspect.signature(owner.decompose).parameters
    for name, option in inspect.signature(xbride.decompose).parameters.items():
        assert name in ("forecast", "observed") or shown[name].default == option.default


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **options
    ).stdout


def test_import_compiles_nothing_and_loads_little():
    code = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import xbride
heavy = {"matplotlib", "distributed", "dask.array", "scipy.stats", "netCDF4", "cf_units", "click"}
print(len(compiled.buffer), sorted(heavy & set(sys.modules)))
"""
    assert python(code) == "0 []\n"


@pytest.mark.slow
def test_kernels_are_cached_from_a_read_only_install_with_no_home(tmp_path):
    # Files in the way of every cache folder stop root too, which permissions would not.
    shutil.copytree(SOURCE, tmp_path / "xbride", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "xbride/_kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path),
        "PATH": os.environ["PATH"],
    }
    code = """
import numpy as np
from numba.core import event
from xbride._kernels.fair import fair_scores
with event.install_recorder("numba:run_pass") as passes:
    print(fair_scores(np.array([0.5]), np.array([0.0]), np.array([5.0]))[0], len(passes.buffer) > 0)
"""
    runs = [python(code, cwd=tmp_path, env=environment) for _ in range(2)]
    assert runs == ["0.1875 True\n", "0.1875 False\n"]


@pytest.mark.slow
def test_processes_that_compile_at_once_leave_a_cache_that_works_and_mends_itself(tmp_path):
    """Each compiles something else first, so that Numba numbers the shared kernel differently."""
    code = """
import numba, numpy as np
from xbride._kernels.fair import fair_scores
for i in range({}):
    numba.njit(lambda: 0)()
print(fair_scores(np.array([0.5]), np.array([0.0]), np.array([5.0]))[0])
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with ThreadPoolExecutor() as pool:
        together = list(pool.map(lambda i: python(code.format(i), env=environment), range(2)))
    assert [*together, python(code.format(0), env=environment)] == ["0.1875\n"] * 3
    assert len(list(tmp_path.glob("xbride/*"))) == 1
    for damaged in ("*.nbc", "*.nbi"):
        for path in tmp_path.rglob(damaged):
            path.write_bytes(b"")
        assert python(code.format(0), env=environment) == "0.1875\n"


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md"])
def test_the_opening_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code_in(page(name), "python"), names)
    assert names["maps"].rel_var.dims == ("lead", "lat", "lon")


@pytest.mark.slow
def test_the_start_page_runs_and_quotes_what_is_said(run, capsys):
    start = page("docs/start.md")
    said = "".join(run(command) for command in commands_in(start))
    exec(code_in(start, "python"), {})
    said = " ".join((said + capsys.readouterr().out).split())
    quoted = [" ".join(line.split()) for line in code_in(start, "text").splitlines()]
    assert quoted
    assert [line for line in quoted if line not in said] == []


def test_synthetic_probabilities_have_the_stated_truth():
    result, truth = (
        xbride.datasets.probabilities(2000).bride.decompose(estimator="corrected"),
        xbride.datasets.probabilities_truth(),
    )
    for name in truth:
        assert abs((result[name] - truth[name]).mean()) < 0.001, name


def test_the_choices_that_editors_offer_are_those_that_work():
    assert get_args(Estimator) == ESTIMATORS
    assert set(get_args(Operator)) == set(OPERATORS)
    assert set(get_args(Method)) == set(METHODS)
    assert set(get_args(RoleName)) == {role.label for role in ROLES} | {"station", "none"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "dtypes", [("f4", "f4"), ("f4", "bool"), ("f8", "bool")], ids=lambda pair: "-".join(pair)
)
@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("lon", "lat", "time")], ids="".join)
def test_the_version_for_small_inputs_gives_the_numbers_of_those_for_large(
    dtypes, order, monkeypatch
):
    cases = xbride.datasets.probabilities(times=800).isel(lead=0, lat=slice(3)).fillna(0)
    cases = cases.transpose(*order).copy(deep=True)
    cases["forecast"] = (0.3 * cases.forecast + 0.1 * (cases.lon % 7)).astype(dtypes[0])
    cases["observed"] = cases.observed.astype(dtypes[1])
    sizes = (7 + cases.lon % 3).astype("f4")  # which repeat along the other dimensions
    options = {"ensemble_size": sizes, "confidence": 0.95, "check": False}
    small = cases.bride.verify(**options)
    monkeypatch.setattr("xbride._kernels.compiler.small_work.SMALL_BYTES", 0)
    large = cases.bride.verify(**options)
    for name, values in large.maps.items():
        np.testing.assert_allclose(small.maps[name], values, 1e-11, 1e-15, err_msg=name)


@pytest.mark.slow
def test_after_xbride_compile_the_usual_work_compiles_nothing(tmp_path):
    def said(*arguments):
        command = [sys.executable, "-m", "xbride", *arguments]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(command, env=environment, check=True, capture_output=True).stderr

    assert said("compile").count(b"compiling the kernel") == 1
    files = xbride.datasets.write_hindcast(tmp_path)
    for event in (["--threshold", "289"], ["--quantile", "2/3"], ["--score", "crps"]):
        output = ["-o", str(tmp_path / "maps.nc"), "--overwrite"]
        assert b"compiling" not in said("verify", *files, *event, *output)
