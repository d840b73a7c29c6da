"""Results and checkpoints on disk.

It may import `archive`, `scores` and what lies below. Start at `writing.py`.
"""
