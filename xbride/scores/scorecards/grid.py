"""A scorecard as the cells of the grid that the figure, the page and the printed summary show."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import EVENT_DIMS, Event
from xbride.meaning.conventions.messages import counted, joined
from xbride.meaning.conventions.titles import Leads, label_text, labels_of, with_units
from xbride.scores.climate import SUPPLY
from xbride.scores.registry import level_dim, measures_by_name
from xbride.scores.score import Measure, Score
from xbride.scores.scorecards.contents import compared
from xbride.scores.scorecards.layout import is_missing

# Each verdict's mark, and its colours for changes of under 1%, 3%, 10%, and more. The hues are
# ColorBrewer's, which the colour-blind can tell apart.
STEPS = (1, 3, 10)
VERDICTS = {
    "better": ("▲", ("#d1e5f0", "#92c5de", "#4393c3", "#2166ac")),
    "worse": ("▼", ("#fddbc7", "#f4a582", "#d6604d", "#b2182b")),
    "higher": ("△", ("#e7d4e8", "#c2a5cf", "#9970ab", "#762a83")),
    "lower": ("▽", ("#d9f0d3", "#a6dba0", "#5aae61", "#1b7837")),
}
# The same for a cell that is significant alone, but not among all those of its card.
ALONE = {
    "better": ("▴", "#e3eef7"),
    "worse": ("▾", "#fdebe0"),
    "higher": ("▵", "#f1e7f3"),
    "lower": ("▿", "#e8f5e4"),
}
BLANK = "#f4f5f6"
SKILL_STEPS = (0.1, 0.3, 0.6)  # the same for a card with no reference


def cells_of(card: xr.Dataset) -> pd.DataFrame:
    """A row for each cell with cases, in the order of reading.

    It lies in a `panel`, at a `row`, in a `region` and a `column`; and `at` these positions of the
    card. It has the `value` of its `score`, any `skill`, and the number of cases `n`. With a
    reference it has that one's value `of_reference`; their `diff`, its `sd` and `pvalue`, and the
    `change` in percent. Its `verdict`, `shade`, `text`, `colour` and `ink` are its looks. A verdict
    that holds only for the cell alone has the shade -1. With no reference, a score's row is
    followed by one that shows its skill.
    """
    if card.attrs.get("xbride_content") != "scorecard":
        raise ValueError("This is no scorecard. Make one with sums.bride.scorecard(...).")
    card = card.compute()
    if lacking := {"system", "variable", "region"} - set(card.dims):
        raise ValueError(f"The card has lost {min(lacking)!r}. Select with a list, as in ['t2m'].")
    cells = pd.DataFrame(list(_cells(card)))
    return _with_colours(_of_changes(cells) if "reference" in card.attrs else _of_scores(cells))


def columns_of(card: xr.Dataset, cells: pd.DataFrame) -> list[str]:
    """The leads that have cells, in their order."""
    lead = lead_of(card)
    used = set(cells["column"])
    return [text for text in Leads.of(card[lead]).labels if text in used] if lead else [""]


def key_of(cells: pd.DataFrame) -> pd.DataFrame:
    """A cell for each shade of the verdicts that the scores can have."""
    if "diff" in cells:
        kinds = {_better(score) is not None for score in cells["score"]}
        verdicts = ["better", "worse"] * (True in kinds) + ["higher", "lower"] * (False in kinds)
        texts = {-1: "alone", 0: f"<{STEPS[0]}%"} | {i: f"≥{x}%" for i, x in enumerate(STEPS, 1)}
    else:
        verdicts = ["better", "worse"] * bool(cells["skill"].notnull().any())
        texts = {0: f"<{SKILL_STEPS[0]}"} | {i: f"≥{x}" for i, x in enumerate(SKILL_STEPS, 1)}
    key = [
        (verdict, shade, _mark(verdict, shade) * ("diff" in cells) + text)
        for verdict in verdicts
        for shade, text in texts.items()
    ]
    return _with_colours(pd.DataFrame(key, columns=["verdict", "shade", "text"]))


def lead_of(card: xr.Dataset) -> Hashable | None:
    return roles.find_dim(card["n"], roles.LEAD)


def title_of(card: xr.Dataset) -> str:
    reference = card.attrs.get("reference")
    systems = ", ".join(name for name in card["system"].values if name != reference)
    title = systems if reference is None else f"{systems} against {reference}"
    return ", ".join(filter(None, [title, card.attrs.get("period")]))


def legend_of(card: xr.Dataset) -> str:
    """What the cells' numbers and colours mean."""
    truth = f"The observations are {card.attrs['observed']}." if "observed" in card.attrs else ""
    if "reference" in card.attrs:
        meaning = _of_differences(card)
    else:
        meaning = f"Each cell has the score. {_of_climate(card)}".strip()
    return " ".join(filter(None, [meaning, truth, _of_weights(card)]))


def _of_differences(card: xr.Dataset) -> str:
    rate = f"{100 * (1 - card.attrs.get('confidence', 0.95)):.3g}%"
    measures = [measure for _, measure in compared(card)]
    scales = [f"Each cell has the change from {card.attrs['reference']} in percent"]
    if skills := [each.title for score, each in compared(card) if _may_be_negative(score, each)]:
        scales.append(f"for the {joined(skills)}, in percent of its distance from 1")
    if any(measure.name == "bias" for measure in measures):
        scales.append("for the bias, in percent of the RMSE")
    text = (
        f"{'; '.join(scales)}. It is coloured in full only if it is significant, at a false "
        f"discovery rate of {rate} over the whole card, by the {card.attrs['variance']} variance. "
        f"A faint cell with a small mark is significant alone, as {rate} of cells are by chance."
    )
    if neutral := [measure.title for measure in measures if not measure.better]:
        which = " and the ".join(neutral)
        text += f" Higher and lower are for the {which}, where neither way is better in itself."
    if card["fair"].any():
        text += " The ensembles differ in size, so the scores are the fair ones."
        judged = [each for _, each in compared(card) if each.better]
        unfair = [each.title for each in judged if f"{each.name}_fair" not in card]
        if unfair:
            text += f" There is none for the {joined(unfair, 'or')}, so size counts there."
    return text


def _of_weights(card: xr.Dataset) -> str:
    ways = _said(card, "weighted")
    return f"Places are weighted {joined(ways, 'or')}." if ways else ""


def _of_climate(card: xr.Dataset) -> str:
    skills = [name for name in card if str(name).endswith("ss_climate")]
    if not any(card[name].notnull().any() for name in skills):
        needs_one = any(score.skill for score, _ in compared(card))
        return f"No skill is claimed. For that, pass {SUPPLY}." if needs_one else ""
    sources = joined(_said(card, "climate"), "or") or "the tallied cases"
    text = (
        f"A row of skill is against the local climate of {sources}. It is blue where the forecast "
        "is better than that, and red where it is worse."
    )
    if "n_climate" in card and (lacking := (card["n"] - card["n_climate"]).max()) > 0:
        text += f" That leaves out up to {counted(int(lacking), 'case')} with no climate."
    return text


def _said(card: xr.Dataset, name: str) -> list[str]:
    """List what a coordinate says of the variables. Cards of release 0.2.0 lack some."""
    texts = np.ravel(card[name]).tolist() if name in card.coords else []
    return [text for text in dict.fromkeys(texts) if text]


def summary_of(card: xr.Dataset) -> str:
    """A table of each row's verdicts; or with no reference, of its first region's scores."""
    cells = cells_of(card)
    cells["row"] = (cells["panel"] + ": " + cells["row"]).str.removeprefix(": ")
    if "reference" not in card.attrs:
        first = cells[cells["region"] == cells["region"].iloc[0]]
        table = first.pivot_table("text", "row", "column", "first", fill_value="", sort=False)
        heading = f"{title_of(card)}, region {first['region'].iloc[0]}"
    else:
        verdicts = cells["verdict"].replace("", "no difference found")
        verdicts = verdicts.where(cells["shade"] >= 0, verdicts + " alone")
        table = pd.crosstab(cells["row"], verdicts).reindex(cells["row"].unique())
        order = (*VERDICTS, *(f"{name} alone" for name in ALONE), "no difference found")
        table = table[[name for name in order if name in table]]
        heading = f"{title_of(card)}, {counted(len(cells), 'cell')} by region and lead"
    text = table.rename_axis(index=None, columns=None).to_string(max_rows=60, max_cols=12)
    about = _of_weights(card)
    if "reference" not in card.attrs and _of_climate(card).startswith("No skill"):
        about += f" {_of_climate(card)}"
    return f"{heading}:\n{text}\n{about}".strip()


def _cells(card: xr.Dataset) -> Iterator[dict[str, object]]:
    lead = lead_of(card)
    groups = [dim for dim in card.attrs.get("by", "").split() if dim in card.dims]
    levels = [dim for dim in card["n"].dims if dim not in ("variable", "region", lead, *groups)]
    systems = card["system"].values.tolist()
    reference = card.attrs.get("reference")
    shown = [i for i, name in enumerate(systems) if name != reference]
    columns = Leads.of(card[lead]).labels if lead else [""]
    labels = {
        dim: np.where(is_missing(card[dim]), "", labels_of(card, dim)).tolist()
        for dim in (*groups, *levels)
    }

    for system, at in itertools.product(shown, _positions(card, [*groups, "variable", *levels])):
        panel = [systems[system]] if len(shown) > 1 else []
        panel += [labels[dim][at[dim]] for dim in groups]
        subject = [card["variable"].values[at["variable"]]]
        subject += [labels[dim][at[dim]] for dim in levels]
        for record, measure in compared(card):
            score = measure.name
            own_dims = [
                dim
                for dim in (*EVENT_DIMS, level_dim(record))
                if score in card and dim in card[score].dims
            ]
            for event in _positions(card, own_dims) if score in card else []:
                place = {"system": system} | at | event
                numbers = _numbers(card, record, measure, place, ["region", *filter(None, [lead])])
                words = [*subject, measure.title, *_event_words(card, at["variable"], event)]
                if (along := level_dim(record)) in event:
                    words.append(f"at {_texts(card, along)[event[along]]}")
                for index in np.argwhere(np.isfinite(numbers["value"])).tolist():
                    yield {
                        "panel": ", ".join(panel),
                        "row": " ".join(filter(None, words)),
                        "region": card["region"].values[index[0]],
                        "column": columns[index[-1] if lead else 0],
                        "score": score,
                        "at": place | dict(zip(("region", lead), index, strict=False)),
                        **{name: values[tuple(index)] for name, values in numbers.items()},
                    }


def _positions(card: xr.Dataset, dims: Sequence[Hashable]) -> list[dict[Hashable, int]]:
    shape = [card.sizes[dim] for dim in dims]
    return [dict(zip(dims, index, strict=True)) for index in np.ndindex(*shape)]


def _texts(card: xr.Dataset, dim: Hashable) -> list[str]:
    """A missing label has none."""
    labels = card[dim]
    missing = is_missing(labels).values
    return ["" if missing[i] else label_text(labels.variable[i]) for i in range(labels.size)]


def _event_words(card: xr.Dataset, variable: int, at: dict[Hashable, int]) -> list[str]:
    """Name one event of a variable, as in "> 1 mm"."""
    labels = {dim: _texts(card, dim)[position] for dim, position in at.items()}
    event = Event.of({"event": card["event"].values[variable]})
    if event is None:
        return []
    if labels.get("quantile"):
        return [event.side, "quantile", labels["quantile"]]
    if not labels.get("threshold"):
        return []
    if event.limit.kind == "field":
        return [
            event.side,
            "its map" if labels["threshold"] == "0" else f"map {labels['threshold']}",
        ]
    return [event.side, with_units(labels["threshold"], card["units"].values[variable])]


def _numbers(
    card: xr.Dataset,
    record: Score,
    measure: Measure,
    place: dict[Hashable, int],
    dims: list[Hashable],
) -> dict[str, np.ndarray]:
    """Of one row, along `dims`. Where the difference is fair, so are the two values."""

    score = measure.name

    def row(name: str, **others: int) -> np.ndarray:
        if name not in card.variables:
            return np.full([card.sizes[dim] for dim in dims], np.nan)
        values = card.variables[name].isel({**place, **others}, missing_dims="ignore")
        return values.transpose(*dims).values

    is_fair = "fair" in card.coords and card.variables["fair"].isel(place, missing_dims="ignore")
    fair = "_fair" if is_fair and f"{score}_fair" in card else ""

    def value(stem: str | None, ending: str = "", **others: int) -> np.ndarray:
        """A distribution's score is fair as it is."""
        of_fair = row(f"{stem}{fair}{ending}", **others)
        return np.where(np.isnan(of_fair), row(f"{stem}{ending}", **others), of_fair)

    is_single = "members" in card.coords and card.variables["members"].isel(place, "ignore") == 1
    numbers = {
        "value": value(score),
        "skill": _skill(record, measure, value, bool(is_single)),
        "n": row("n"),
        "fair": np.full(row("n").shape, bool(fair)),
    }
    if "reference" not in card.attrs:
        return numbers
    if card.attrs["reference"] not in card.indexes["system"]:
        raise ValueError(f"The card has lost its reference, {card.attrs['reference']!r}. Keep it.")
    of_reference = value(score, system=card.indexes["system"].get_loc(card.attrs["reference"]))
    diff = row(f"{score}_diff")
    scale = row("rmse") if score == "bias" and "rmse" in card else abs(of_reference)
    scale = 1 - of_reference if _may_be_negative(record, measure) else scale
    with np.errstate(all="ignore"):
        change = diff if score == "percent_bias" else 100 * diff / scale
    return numbers | {
        "of_reference": of_reference,
        "diff": diff,
        "sd": row(f"{score}_diff_var") ** 0.5,
        "pvalue": row(f"{score}_diff_pvalue"),
        "significant": row(f"{score}_diff_significant") == 1,
        "alone": row(f"{score}_diff_pvalue") < 1 - card.attrs.get("confidence", 0.95),
        "change": change,
    }


def _may_be_negative(record: Score, measure: Measure) -> bool:
    """Such a skill changes by a share of its distance from 1, as it may itself be near zero."""
    quantity = record.quantities[measure.name]
    return measure.better == "higher" and (quantity.neutral == 0 or quantity.counts_climate)


def _skill(
    record: Score, measure: Measure, value: Callable[..., np.ndarray], is_single: bool
) -> np.ndarray:
    """A single value is held against the climate's mean, and not against its distribution."""
    if measure.name == "rmse":
        return value("msss", "_climate")
    return value(None if is_single else record.skill, "_climate")


def _of_changes(cells: pd.DataFrame) -> pd.DataFrame:
    better = cells["score"].map(_better)
    way = np.where(cells["diff"] < 0, "lower", "higher")
    verdict = np.select([better == way, better.notna()], ["better", "worse"], way)
    verdict = np.where(cells["significant"] | cells["alone"], verdict, "")
    texts = cells["change"].map(_as_change)
    shade = np.where(cells["alone"] & ~cells["significant"], -1, _shades(texts, verdict, STEPS))
    marks = [_mark(*looks) for looks in zip(verdict, shade, strict=True)]
    return cells.assign(verdict=verdict, shade=shade, text=marks + texts)


def _of_scores(cells: pd.DataFrame) -> pd.DataFrame:
    scores = cells.assign(verdict="", shade=0, text=cells["value"].map(_as_value))
    skills = cells[np.isfinite(cells["skill"])]
    texts = skills["skill"].map("{:z.2f}".format).astype(str)
    shown = texts.astype(float)
    verdict = np.select([shown > 0, shown < 0], ["better", "worse"], "")
    skills = skills.assign(
        row=skills["row"] + ", skill",
        verdict=verdict,
        shade=_shades(texts, verdict, SKILL_STEPS),
        text=texts,
    )
    order = cells.groupby(["panel", "row"], sort=False).ngroup()
    both = pd.concat([scores, skills])
    return both.iloc[np.argsort(order[both.index].to_numpy(), kind="stable")].reset_index(drop=True)


def _shades(texts: pd.Series, verdicts: np.ndarray, steps: Sequence[float]) -> np.ndarray:
    """They go by the numbers as they are shown, so that 0.96 is not both 1.0 and under 1."""
    sizes = pd.to_numeric(texts, errors="coerce").abs().fillna(0)
    return np.where(verdicts == "", 0, np.searchsorted(steps, sizes, side="right"))


def _better(measure: str) -> str | None:
    return measures_by_name()[measure][1].better


def _with_colours(cells: pd.DataFrame) -> pd.DataFrame:
    looks = zip(cells["verdict"], cells["shade"], strict=True)
    colours = [_colour(verdict, shade) for verdict, shade in looks]
    is_faint = (cells["verdict"] == "") | (cells["shade"] < 0)
    inks = np.select([cells["shade"] == 3, is_faint], ["#fff", "#56616e"], "#000")
    texts = [text.replace("-", "−") for text in cells["text"]]
    return cells.assign(colour=colours, ink=inks, text=texts)


def _mark(verdict: str, shade: int) -> str:
    return (ALONE if shade < 0 else VERDICTS)[verdict][0] if verdict else ""


def _colour(verdict: str, shade: int) -> str:
    if not verdict:
        return BLANK
    return ALONE[verdict][1] if shade < 0 else VERDICTS[verdict][1][shade]


def _as_change(percent: float) -> str:
    if not np.isfinite(percent):
        return ""
    if abs(percent) < 0.05:
        return "0.0"
    return f"{percent:+.1f}" if abs(percent) < 9.95 else f"{percent:+.0f}"


def _as_value(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:#.3g}"
