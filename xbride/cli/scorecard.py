"""`xbride scorecard`: every variable of several systems, as a grid of scores."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xbride.cli import cluster, inputs, parsing, printing
from xbride.cli import options as flags
from xbride.cli import scorecard_options as of_scorecards
from xbride.cli.checking import check
from xbride.cli.citing import cited_command
from xbride.cli.destinations import require_suitable
from xbride.cli.figures import save_figure
from xbride.cli.options import Options, with_flags
from xbride.cli.selecting import selected
from xbride.cli.usage import Command
from xbride.display.report.citation import Citation, files_in_words
from xbride.display.report.scorecard import write_scorecard
from xbride.files.joining import combine
from xbride.files.locking import locked
from xbride.files.opening import open_files
from xbride.files.paths import expand, is_url
from xbride.files.tallies import KeptTally, load_tally
from xbride.files.writing import require_free
from xbride.inference.cases.options import checked_confidence
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import counted, warn
from xbride.scores.scorecards.baselines import BASELINES, require_a_forecast
from xbride.scores.scorecards.contents import checked_scores, scores_of, tallied_options
from xbride.scores.scorecards.grid import summary_of
from xbride.scores.scorecards.job import Job
from xbride.scores.scorecards.scoring import dependence_of, require_reference
from xbride.scores.scorecards.subjects import Events, Subject, subjects
from xbride.scores.scorecards.tallying import tallied

_PAGES = (".html", ".htm")
_FIGURES = (".png", ".pdf", ".svg")
_ABOUT_TIME = ("variance", "bandwidth", "block_length", "replicates", "seed")
_LABELS = ("kind", "units", "roles", "reorient", "lead_units", "missing")
_OBSERVED_LABELS = ("observed_units", "observed_roles", "observed_reorient")


@click.command(cls=Command)
@click.argument("files", nargs=-1, metavar="NAME=FORECAST... OBSERVED")
@flags.output_of("an .html page, a .png, .pdf or .svg figure, or .csv, .nc or .zarr")
@of_scorecards.options
@flags.computing
def scorecard(files: tuple[str, ...], **options: Any) -> None:
    """Score whole systems by variable, level, region and lead, and mark where they differ.

    Each FORECAST and OBSERVED is a file, a quoted glob or a Zarr store. All the variables that they
    share are scored, and the last system is the reference. With --tally, the next run adds only
    what is new; and with no files, the card is drawn from the tally alone. A FORECAST may also be
    the word persistence, or climate for the mean of --climate.

    \b
    xbride scorecard new=new.zarr old=old.zarr era5.zarr --tally sums.nc -o card.html
    """
    if len(files) == 1 or not (files or options["tally"]):
        raise click.UsageError("scorecard takes one or more NAME=FORECAST, and then OBSERVED.")
    if options["drop_withdrawn"] and not options["tally"]:
        raise click.UsageError("--drop-withdrawn changes a kept tally. Name one with --tally.")
    systems = _named(files[:-1])
    patterns = *_with_files(systems).values(), *files[-1:]
    paths = [path for pattern in patterns for path in expand(pattern)]
    _require_destinations(options, [*paths, *of_scorecards.field_files(options)])
    about_time = {name: options[name] for name in _ABOUT_TIME}
    dependence_of(about_time, "serial")  # a wrong option must not wait for the work
    checked_confidence(options["confidence"])

    if files:
        require_reference(options["reference"], list(systems))
        _require_two_sides(_with_files(systems), files[-1], options["variable"])
        with locked(options["tally"], click.echo) if options["tally"] else nullcontext():
            sums = _tallied(systems, files[-1], paths, options)
    else:
        of_scorecards.require_none_for_reading()
        sums = load_tally(options["tally"])
    sums = _as_asked(sums, list(systems), options)
    names = sums["system"].values.tolist()
    reference = options["reference"] or (names[-1] if len(names) > 1 else None)
    groups = [*(options["by"] if _by_is_of_groups(options) else []), *options["group_by"]]
    card = sums.bride.scorecard(
        reference, by=groups or None, confidence=options["confidence"], **about_time
    )
    output = options["output"]
    if output.suffix.lower() in _PAGES:
        citation = _citation(card, _with_files(systems), files[-1] if files else None, options)
        overwrite = options["overwrite"]
        write_scorecard(
            card, sums, groups, citation, output, overwrite=overwrite, reworded=with_flags
        )
    elif output.suffix.lower() in _FIGURES:
        save_figure(card, output)
    else:
        printing.save(card, output, options["overwrite"])
    click.echo(with_flags(summary_of(card)))
    click.echo(f"Wrote {options['output']}")


def _named(words: Sequence[str]) -> dict[str, str]:
    """A system with no name takes its file's."""
    systems: dict[str, str] = {}
    for word in words:
        name, sign, pattern = word.partition("=")
        if not (name and sign) or "/" in name or os.path.exists(word):
            name = Path(word).name.partition(".")[0].partition("*")[0].rstrip("_-") or "forecast"
            pattern = word
        if name in systems:
            raise click.UsageError(
                f"Two systems are called {name!r}. Name each, as in new='new_*.nc' old='old_*.nc'."
            )
        systems[name] = pattern
    return systems


def _with_files(systems: Mapping[str, str]) -> dict[str, str]:
    """Leave out persistence and the climate."""
    return {
        name: pattern
        for name, pattern in systems.items()
        if pattern not in BASELINES or os.path.exists(pattern)
    }


def _require_two_sides(
    systems: Mapping[str, str], observed: str, variables: Mapping[str, str] | None
) -> None:
    has_same_names = variables is None or any(name == other for name, other in variables.items())
    for name, pattern in systems.items():
        if has_same_names and expand(pattern) == expand(observed):
            raise ValueError(
                f"{name!r} would be verified against itself. If its files hold both sides, name "
                "them as in --variable forecast=observed."
            )


def _require_destinations(options: Options, paths: Sequence[str]) -> None:
    output = options["output"]
    tally = options["tally"]
    if output.suffix.lower() not in (*_PAGES, *_FIGURES):
        require_suitable(output, "scorecard")
    require_free(output, overwrite=options["overwrite"], inputs=paths)
    if tally is not None:
        require_suitable(tally, "tally")
        require_free(tally, overwrite=True, inputs=paths)
        if tally.resolve() == output.resolve():
            raise FileExistsError(f"--tally and -o both name {str(tally)!r}. Give each its own.")


def _tallied(
    systems: Mapping[str, str], observed: str, paths: Sequence[str], options: Options
) -> xr.Dataset:
    where = [options[name] for name in ("workers", "memory_limit", "scheduler")]
    with cluster.computing(paths, *where) as compute:
        opened = {}
        fingerprints = {}
        for name, pattern in _with_files(systems).items():
            data, fingerprints[name] = _opened(name, pattern, options)
            opened[name] = _in_period(data, options)
        chosen = selected(list(opened.values()), options["select"]) if opened else []
        forecasts: dict[str, Any] = {**systems, **dict(zip(opened, chosen, strict=True))}
        truth, _ = _opened("Observed", observed, options)
        job, variables = _job(forecasts, truth, options)
        job = replace(job, observed=files_in_words(expand(observed)))
        kept = None
        if options["tally"] is not None:
            kept = KeptTally(options["tally"], job, compute, click.echo, options["drop_withdrawn"])
            for url in filter(is_url, systems.values()):
                warn(
                    f"{url!r} has no times of change, so a start that is rewritten goes unnoticed."
                )
        for subject in variables:
            click.echo(
                f"Paired {subject.name}: {subject.first.attrs.get('pairing', 'as labelled')}"
            )
            if kept is None or subject.name not in kept.parts:
                _check(subject, options)
        if kept is None:
            return tallied(job, variables, compute)
        return kept.updated(variables, fingerprints)


def _opened(name: str, pattern: str, options: Options) -> tuple[xr.Dataset, dict[str, list[int]]]:
    """With the fingerprints of its files."""
    columns = inputs.columns_in(pattern, options["columns"] or {})
    files = open_files(pattern, None, columns, options["date_format"], options["repeats"])
    data = combine(files)
    fingerprints = {path: seen for file in files for path, seen in file.fingerprints.items()}
    click.echo(f"{name}: {', '.join(map(str, data))} in {counted(len(fingerprints), 'file')}")
    return data, fingerprints


def _in_period(data: xr.Dataset, options: Options) -> xr.Dataset:
    start = data.attrs.get("start_dim") or roles.time_like(data, data.dims)
    return data if start is None else inputs.in_period(data, start, options)


def _job(
    forecasts: Mapping[str, xr.Dataset | str], observed: xr.Dataset, options: Options
) -> tuple[Job, list[Subject]]:
    require_a_forecast(forecasts)
    opened = (data for data in forecasts.values() if not isinstance(data, str))
    example = next(values for data in opened for values in data.values() if values.ndim)
    events = Events(
        threshold=of_scorecards.with_fields(options["threshold"], example),
        quantile=options["quantile"],
        op=options["op"],
        by=None if _by_is_of_groups(options) else options["by"] or None,
        window=options["window"],
        climatology=options["climatology"],
        anomalies=options["anomalies"],
        detrend=options["detrend"],
        plain=options["plain"],
        observed_quantiles=options["observed_quantiles"],
        calibrate=options["calibrate"],
        neighbourhood=options["neighbourhood"],
    )
    climate_by = options["climate_by"]
    job = Job(
        scores=checked_scores(options["score"] or None, events.are_given),
        regions=of_scorecards.regions(options["region"], example),
        weights=inputs.load_field(options["weights"], example),
        options={name: options[name] for name in tallied_options() if flags.was_given(name)},
        climate_by=[name for name in climate_by if name != "none"] if climate_by else None,
    )
    pairing = {name: options[name] for name in (*inputs.PAIRING, *_LABELS, *_OBSERVED_LABELS)}
    pairing |= of_scorecards.heights(options)
    climate = inputs.open_climate(options)
    variables = subjects(forecasts, observed, options["variable"], events, pairing, climate)
    return job, job.served(variables)


def _by_is_of_groups(options: Options) -> bool:
    """As in the other commands, --by is the climatology's if there is one."""
    thresholds = options["threshold"]
    specs = thresholds.values() if isinstance(thresholds, dict) else [thresholds]
    has_climate = options["quantile"] is not None or flags.wants_anomalies(options)
    return not has_climate and not any(map(parsing.field_path, specs))


def _check(subject: Subject, options: Options) -> None:
    of_values = not all(score.of_events for score in scores_of(options["score"] or ["crps"]))
    settings = {
        "no_check": options["no_check"],
        "kind": options["kind"],
        "member_dim": None,
        "score": ["crps"] if of_values else [],
        "quantile": True if subject.has_own_climate else None,
        "anomalies": flags.wants_anomalies(options),
    }
    for system, paired in subject.paired.items():
        if system not in subject.baselines:
            check(paired, f"{subject.name} of {system}", subject.name, settings)


def _as_asked(sums: xr.Dataset, systems: Sequence[str], options: Options) -> xr.Dataset:
    """A saved tally may have more starts and variables, and the systems in another order."""
    if unknown := set(options["variable"] or []) - set(sums["variable"].values):
        raise ValueError(
            f"--variable {min(unknown)} is not in the tally, which has "
            f"{roles.listed(sums['variable'].values.tolist())}."
        )
    labels = {"system": systems, "variable": options["variable"]}
    chosen = {dim: list(names) for dim, names in labels.items() if names}
    differing = {dim: names for dim, names in chosen.items() if names != sums[dim].values.tolist()}
    return _in_period(sums.sel(differing), options)


def _citation(
    card: xr.Dataset, systems: Mapping[str, str], observed: str | None, options: Options
) -> Citation:
    """A card that is drawn from a tally alone has no `systems` or `observed` files."""
    tally = [str(options["tally"])] if options["tally"] else []
    sources = {name: files_in_words(expand(pattern)) for name, pattern in systems.items()}
    sources |= {"Observed": card.attrs.get("observed", ""), "Tally": files_in_words(tally)}
    patterns = {**systems, "observed": observed} if observed else {}
    others = [*tally, *of_scorecards.field_files(options)]
    command = cited_command(patterns, others, options["output"])
    return Citation(command, sources={role: text for role, text in sources.items() if text})
