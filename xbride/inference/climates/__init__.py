"""The climate that a skill is measured against, fitted to the cases' own observations.

It may import `cases` and what lies below. Start at `strata.py`.
"""
