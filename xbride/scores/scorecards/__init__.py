"""A whole system at once: sums by start (a *tally*), and the scorecard that they give.

It may import `pairing` and what lies below. Start at `tallying.py`, and then `scoring.py`.
"""
