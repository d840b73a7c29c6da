"""The help, and slips that are caught before any work."""

import os
import re
from pathlib import Path

import click
import pytest
import xarray as xr

from xbride.cli import xbride as commands


@pytest.mark.parametrize("name", ["verify", "compare", "summarize", "climatology", "report"])
def test_every_option_stands_under_one_step(run, name):
    text = run(name, "--help")
    assert re.findall(r"^(Read|Pair|Run|Write):", text, re.M) == ["Read", "Pair", "Run", "Write"]
    steps, other = text.split("Other:")
    assert other.split()[:3] == ["-h,", "--help", "Show"]
    for option in commands.commands[name].params:
        if isinstance(option, click.Option):
            assert len(re.findall(rf"^  (-o, )?{option.opts[-1]}\s", steps, re.M)) == 1


def test_the_summaries_are_whole(run):
    text = " ".join(run("--help").split())
    assert "..." not in text.removeprefix("Usage: xbride [OPTIONS] COMMAND [ARGS]...")
    assert "better than REFERENCE, on the cases that both have." in text


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--quantile 1/3 2/3", "'2/3' is no file.* --quantile 1/3,2/3"),
        ("--threshold 16 degC", "'degC' is no file.* --threshold '16 degC'"),
        ("--threshold -5, -2.5", "'-2.5' is no file.* --threshold -5,-2.5"),
        ("--dim lat lon", "'lon' is no file.* --dim lat,lon"),
    ],
)
def test_a_stray_word_is_named(run, archive, files, words, advice):
    assert re.search(advice, run("verify", archive[:files], words, "-o x.nc", status=2))


def test_files_too_many(run, archive):
    assert "in quotes" in run("verify", archive, [archive[1]], "-o x.nc", status=2)
    assert "'yes' is neither" in run("verify", archive, "--overwrite yes -o x.nc", status=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o x.xlsx", "does not write .xlsx"),
        ("-o x.csv.gz", "does not write .gz"),
        ("-o x.nc --checkpoint x.nc", "clashes with the output"),
        ("-o x.zarr --checkpoint x.zarr/parts", "clashes with the output"),
        ("-o x.nc --checkpoint notes/parts", "is a file"),
    ],
)
def test_paths_are_refused_before_any_file_is_opened(run, archive, monkeypatch, options, message):
    Path("notes").touch()
    monkeypatch.setattr("xbride.cli.inputs.open_files", None)
    assert message in run("verify", archive, "--threshold 289", options, status=1)
    assert os.listdir() == ["notes"]


@pytest.mark.parametrize(
    "option", ["--start 01/06/1991", "--end 15.06.92", "--climatology 1991,01/06/1993"]
)
def test_a_date_that_reads_two_ways_is_refused(run, archive, option):
    error = run("verify", archive, "--quantile 0.5 -o x.nc", option, status=1)
    assert re.search(f"{option.split()[0]} has .* more than one date", error)


@pytest.mark.filterwarnings("ignore:Parsing dates")
def test_a_date_that_reads_one_way_is_taken(run, archive):
    run("verify", archive, "--threshold 289 --start 15/06/1994 -o x.nc")
    assert xr.load_dataset("x.nc").period.startswith("1994-07-01")
