"""From values to probabilities and outcomes.

It may import `cases` and what lies below. Start at `definition.py`.
"""
