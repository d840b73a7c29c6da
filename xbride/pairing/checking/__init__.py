"""Looking at a sample of paired values for what no metadata foretold.

It may import `cases` and what lies below. Start at `check.py`.
"""
