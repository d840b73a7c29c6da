"""From files to lazy arrays.

It may import `conventions` and `engine`. Start at `opening.py`.
"""
