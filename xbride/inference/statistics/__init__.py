"""Formulas on sums that several scores share. They know no labels and no dask.

Start at `statistic.py`.
"""
