"""Giving each forecast its observation: by period, place and units.

It may import `cases` and what lies below. Start at `pair.py`.
"""
