"""`tree.bride`: the calls of a Dataset, on a DataTree."""

import functools
from collections.abc import Callable
from typing import Any

import xarray as xr

from xbride.accessor import BrideDataset
from xbride.meaning.conventions import roles

_CALLS = [name for name, call in vars(BrideDataset).items() if callable(call) and name[0] != "_"]


@xr.register_datatree_accessor("bride")
class BrideDataTree:
    """Each method of `ds.bride` but `report`, for each node that holds variables.

    A node whose two children are named like `forecast` and `observed` is paired first. Datasets
    come back as a tree, and other results as a dict by path.

    Examples:
        >>> import xarray as xr, xbride
        >>> models = {name: xbride.datasets.probabilities(seed=i) for i, name in enumerate("ab")}
        >>> xr.DataTree.from_dict(models).bride.decompose(dim="time")["b"].rel.dims
        ('lead', 'lat', 'lon')
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    def __dir__(self) -> list[str]:
        return [name for name in _CALLS if name != "report"]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in dir(self):
            raise AttributeError(
                f"A DataTree has no .bride.{name}. Take a node, as tree['name'].to_dataset()."
            )

        @functools.wraps(getattr(BrideDataset(xr.Dataset()), name))
        def on_each_node(*arguments: Any, **options: Any) -> Any:
            results = {}
            for path, cases in _cases_in(self._tree, "").items():
                try:
                    results[path] = getattr(BrideDataset(cases), name)(*arguments, **options)
                except (ValueError, TypeError) as error:
                    error.add_note(f"That is in the node {path!r}.")
                    raise
            if not results:
                raise ValueError("No node of the tree holds variables. Check how it was opened.")
            is_data = all(isinstance(result, xr.Dataset) for result in results.values())
            return xr.DataTree.from_dict(results) if is_data else results

        return on_each_node


def _cases_in(node: xr.DataTree, path: str) -> dict[str, xr.Dataset]:
    """Return the Datasets to score by their paths, each with the coordinates that it inherits."""
    found = {path or "/": node.to_dataset()} if node.data_vars else {}
    forecasts, observed = (
        [child for name, child in node.children.items() if name.lower() in usual]
        for usual in (roles.FORECAST_NAMES, roles.OBSERVED_NAMES)
    )
    if not found and len(node.children) == 2 and len(forecasts) == len(observed) == 1:
        from xbride.pairing.pair import pair  # which `import xbride` need not load

        return {path or "/": pair(forecasts[0].to_dataset(), observed[0].to_dataset())}
    for name, child in node.children.items():
        found |= _cases_in(child, f"{path}/{name}")
    return found
