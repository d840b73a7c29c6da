"""From an influence series to variances, intervals and tests.

It may import `core` and what lies below. Start at `dependence.py`.
"""
