"""A call's checked cases: their labels, groups and weights, and how their blocks are read.

It may import `statistics` and what lies below. Start at `request.py`.
"""
