"""From files to lazy arrays, and results, checkpoints and kept tallies back to files.

Start at `opening.py` and `writing.py`.
"""
