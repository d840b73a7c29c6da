"""From values to probabilities and outcomes, or to anomalies.

Start at `definition.py`.
"""
