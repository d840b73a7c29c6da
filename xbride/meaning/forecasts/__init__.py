"""The kinds of forecast behind one interface: members, quantiles, and a mean with a spread.

Start at `distribution.py`.
"""
