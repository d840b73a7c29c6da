"""The climate that a skill is measured against, fitted to the cases' own observations.

Start at `strata.py`.
"""
