"""Passes as data, and the promises of the engine's positions."""

import numpy as np
import pytest
from support import assert_same, no_compute

import xbride
from xbride._engine import sharing
from xbride._engine.plans import Finished, together
from xbride._engine.recipes import Recipe
from xbride._engine.running import carried_out
from xbride._engine.selections import RecipeSelection
from xbride.inference.cases.call import Call
from xbride.scores.registry import SCORES


@pytest.fixture(scope="module")
def lazy(tmp_path_factory):
    files = xbride.datasets.write_hindcast(tmp_path_factory.mktemp("plans"), years=2)
    return xbride.pair(*map(xbride.open_archive, files)).isel(lat=slice(8, 12))


def test_plans_together_make_each_round_in_one_graph_and_give_their_own_results(lazy, monkeypatch):
    rounds, build_graph = [], sharing.build_graph

    def recording(passes):
        if passes[0].dims:
            rounds.append([each.reduction.name for each in passes])
        return build_graph(passes)

    call = Call.on(lazy, "init", {})
    with no_compute(), monkeypatch.context() as patch:
        patch.setattr(sharing, "build_graph", recording)
        plans = [SCORES["crps"].plan(call), Finished("at hand"), SCORES["ranks"].plan(call)]
        assert not rounds
        first, second, third = carried_out(together(plans))
    assert rounds == [["sums", "climate", "decompose"], ["influence"]]
    assert second == "at hand"
    assert_same(first, lazy.compute().bride.crps("init"))
    assert_same(third, lazy.compute().bride.ranks("init"))


def test_a_recipe_is_only_asked_for_ascending_positions_along_all_its_dimensions(lazy, monkeypatch):
    asked, take = set(), Recipe.take

    def checking(recipe, selection, work):
        assert type(selection) is RecipeSelection
        assert list(selection) == list(recipe.sizes)
        assert all((np.diff(positions) > 0).all() for positions in selection.values())
        asked.add(type(recipe).__name__)
        return take(recipe, selection, work)

    monkeypatch.setattr(Recipe, "take", checking)
    shuffled = lazy.isel(init=np.random.default_rng(0).permutation(24), lon=[3, 1, 1])
    shuffled.bride.events(quantile=0.5, by="init.season").bride.decompose("init").compute()
    assert asked >= {"Mosaic", "_Combination", "_Quantiles"}
