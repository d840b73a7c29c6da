"""A scorecard as the cells of the grid that the figure, the page and the printed summary show."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import EVENT_DIMS, Event
from xbride.meaning.conventions.messages import counted, joined
from xbride.meaning.conventions.titles import Leads, label_text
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
_BIASES = ("bias", "percent_bias")  # which lie about zero, so that a change in percent says nothing
_SKILL_STEPS = (10, 30, 60)  # percent; with no reference, skill gives the colour


def cells_of(card: xr.Dataset) -> pd.DataFrame:
    """A row for each cell with cases, in the order of reading.

    It lies in a `panel`, at a `row`, in a `region` and a `column`; and `at` these positions of the
    card. It has the `value` of its `score`, any `skill`, and the number of cases `n`. With a
    reference it has that one's value `of_reference`; their `diff`, its `sd` and `pvalue`, and the
    `change` in percent. Its `verdict`, `shade`, `text`, `colour` and `ink` are its looks. A verdict
    that holds only for the cell alone has the shade -1.
    """
    if card.attrs.get("xbride_content") != "scorecard":
        raise ValueError("This is no scorecard. Make one with sums.bride.scorecard(...).")
    card = card.compute()
    if lacking := {"system", "variable", "region"} - set(card.dims):
        raise ValueError(f"The card has lost {min(lacking)!r}. Select with a list, as in ['t2m'].")
    cells = pd.DataFrame(list(_cells(card)))
    if "reference" in card.attrs:
        return _with_looks(cells, abs(cells["change"]), STEPS)
    return _with_looks(cells, 100 * abs(cells["skill"]), _SKILL_STEPS)


def columns_of(card: xr.Dataset, cells: pd.DataFrame) -> list[str]:
    """The leads that have cells, in their order."""
    lead = lead_of(card)
    used = set(cells["column"])
    return [text for text in Leads.of(card[lead]).labels if text in used] if lead else [""]


def key_of(cells: pd.DataFrame) -> pd.DataFrame:
    """A cell for each shade of the verdicts that the scores can have."""
    kinds = {_better(score) is not None for score in cells["score"]}
    verdicts = ["better", "worse"] if True in kinds else []
    verdicts += ["higher", "lower"] if False in kinds else []
    texts = [f"<{STEPS[0]}%", *(f"≥{step}%" for step in STEPS)]
    key = pd.DataFrame(
        [
            {"verdict": verdict, "shade": shade, "text": _mark(verdict, shade) + text}
            for verdict in verdicts
            for shade, text in enumerate(["alone", *texts], start=-1)
        ]
    )
    return _with_colours(key)


def lead_of(card: xr.Dataset) -> Hashable | None:
    return roles.find_dim(card["n"], roles.LEAD)


def title_of(card: xr.Dataset) -> str:
    reference = card.attrs.get("reference")
    systems = ", ".join(name for name in card["system"].values if name != reference)
    title = systems if reference is None else f"{systems} against {reference}"
    return ", ".join(filter(None, [title, card.attrs.get("period")]))


def legend_of(card: xr.Dataset) -> str:
    """What the cells' numbers and colours mean."""
    if "reference" not in card.attrs:
        return f"Each cell has the score. {_of_weights(card)} {_of_climate(card)}".strip()
    rate = 1 - card.attrs.get("confidence", 0.95)
    has_bias = any(f"{name}_diff" in card for name in _BIASES)
    of_bias = "; for the bias, the difference itself" if has_bias else ""
    skills = [
        measure.title for score, measure in compared(card) if _may_be_negative(score, measure)
    ]
    of_skills = f"; for the {joined(skills)}, in percent of its distance from 1" if skills else ""
    text = (
        f"Each cell has the change from {card.attrs['reference']} in percent{of_skills}{of_bias}. "
        "It is coloured in full only if it is significant, at a false discovery rate of "
        f"{100 * rate:.3g}% over the whole card, by the {card.attrs['variance']} variance. A faint "
        f"cell with a small mark is significant alone, as {100 * rate:.3g}% of cells are by chance."
    )
    if card["fair"].any():
        text += " The ensembles differ in size, so the scores are the fair ones."
        judged = [each for _, each in compared(card) if each.better]
        unfair = [each.title for each in judged if f"{each.name}_fair" not in card]
        if unfair:
            text += f" There is none for the {joined(unfair, 'or')}, so size counts there."
    return f"{text} {_of_weights(card)}".strip()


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
        f"It is blue where its skill against the local climate of {sources} is positive, and red "
        "where that is negative."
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

    for system, at in itertools.product(shown, _positions(card, [*groups, "variable", *levels])):
        panel = [systems[system]] if len(shown) > 1 else []
        panel += [f"{dim} {_texts(card, dim)[at[dim]]}" for dim in groups]
        subject = [card["variable"].values[at["variable"]]]
        subject += [_texts(card, dim)[at[dim]] for dim in levels]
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
    return [event.side, labels["threshold"], card["units"].values[variable]]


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


def _with_looks(cells: pd.DataFrame, size: pd.Series, steps: tuple[int, ...]) -> pd.DataFrame:
    if "diff" in cells:
        better = cells["score"].map(_better)
        way = np.where(cells["diff"] < 0, "lower", "higher")
        verdict = np.select([better == way, better.notna()], ["better", "worse"], way)
        verdict = np.where(cells["significant"] | cells["alone"], verdict, "")
        texts = cells["change"].map(_as_change)
        texts = texts.where(~cells["score"].isin(_BIASES), cells["diff"].map("{:+.2g}".format))
    else:
        verdict = np.select([cells["skill"] > 0, cells["skill"] < 0], ["better", "worse"], "")
        texts = cells["value"].map(_as_value)
    shade = np.where(verdict == "", 0, np.searchsorted(steps, size.fillna(0), side="right"))
    texts = texts.str.replace("^-", "−", regex=True)
    if "diff" in cells:
        shade = np.where(cells["alone"] & ~cells["significant"], -1, shade)
        texts = [_mark(*looks) + text for *looks, text in zip(verdict, shade, texts, strict=True)]
    return _with_colours(cells.assign(verdict=verdict, shade=shade, text=texts))


def _better(measure: str) -> str | None:
    return measures_by_name()[measure][1].better


def _with_colours(cells: pd.DataFrame) -> pd.DataFrame:
    looks = zip(cells["verdict"], cells["shade"], strict=True)
    colours = [_colour(verdict, shade) for verdict, shade in looks]
    is_faint = (cells["verdict"] == "") | (cells["shade"] < 0)
    inks = np.select([cells["shade"] == 3, is_faint], ["#fff", "#56616e"], "#000")
    return cells.assign(colour=colours, ink=inks)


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
