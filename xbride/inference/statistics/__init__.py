"""Formulas on sums that several scores share. They know no labels and no dask.

It may import `core` and what lies below. Start at `statistic.py`.
"""
