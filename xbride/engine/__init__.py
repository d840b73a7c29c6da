"""Chunk, combine, finalize: in memory, or as a dask graph. It knows no forecasts.

It imports no other layer. Start at `reduction.py`.
"""
