"""A whole system at once: sums by start (a *tally*), and the scorecard that they give.

Start at `tallying.py`, and then `scoring.py`.
"""
