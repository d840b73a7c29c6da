"""CF metadata, usual names, units and calendars.

Start at `roles.py`.
"""
