"""One module for each public result.

It may import `cases` and what lies below. Start at `decomposition.py`.
"""
