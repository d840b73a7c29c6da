"""Looking at a sample of paired values for what no metadata foretold.

Start at `check.py`.
"""
