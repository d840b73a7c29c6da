"""A call's checked cases: their labels, groups and weights, and how their blocks are read.

Start at `request.py`.
"""
