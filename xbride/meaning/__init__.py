"""What a variable's values stand for, found once from its metadata and the user's options.

It may import `conventions` and what lies below. Start at `meaning.py`.
"""
