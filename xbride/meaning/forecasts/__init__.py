"""The kinds of forecast behind one interface: members, quantiles, and a mean with a spread.

It may import `meaning` and what lies below. Start at `distribution.py`.
"""
