"""One module for each public result: what it declares, the passes that it plans, and its formulas.

It may import `events` and what lies below. Start at `decomposition.py`.
"""
