"""The passes over the cases that give any statistic with its variance.

It may import `climates` and what lies below. Start at `estimation.py`.
"""
