"""Chunk, combine, finalize: in memory, or as a dask graph. It knows no forecasts.

Start at `reduction.py`; docs/architecture.md has a diagram of one task.
Its words are these:

chunk      What is stored or computed as one, as in dask and Zarr. It is cheapest to take whole.
selection  Positions along each dimension, as for xarray's `isel`. A task is given one.
window     The part of a task's selection that it reads at a time, cut between chunks.
band       A part of a window that is still too large, and so is cut through its chunks.
tile       The part of an array in memory that is worked on at a time, to stay in the cache.
block      The values of one input in a selection or a tile, as in dask's `map_blocks`.
recipe     A lazy array that can make any selection of itself. A *view* is one, indexed and renamed.
pass       One reduction of some inputs, which reads them once.
"""
