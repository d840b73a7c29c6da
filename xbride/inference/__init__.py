"""From cases to estimates with their variances, for any score.

`cases` checks a call and reads its blocks, `statistics` has the formulas on sums, and `climates`
fits the reference of a skill. The modules here make the passes. Start at `estimation.py`.
"""
