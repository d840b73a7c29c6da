"""Giving each forecast its observation: by period, place and units.

Start at `pair.py`.
"""
