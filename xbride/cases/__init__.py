"""A call's checked cases, groups and weights, and a statistic's passes over them.

It may import `statistics` and what lies below. Start at `request.py`.
"""
