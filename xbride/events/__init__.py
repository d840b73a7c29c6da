"""From values to probabilities and outcomes, or to anomalies.

It may import `cases` and what lies below. Start at `definition.py`.
"""
