"""CF metadata, usual names, units and calendars.

It may import `engine` and what lies below. Start at `roles.py`.
"""
