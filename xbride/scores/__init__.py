"""One record for each score; and differences, significance and scorecards for all of them.

Start at `score.py`, and then `likelihood.py`, which is short.
"""
