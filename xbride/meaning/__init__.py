"""What a variable's values stand for, found once from its metadata and the user's options.

Start at `meaning.py`.
"""
