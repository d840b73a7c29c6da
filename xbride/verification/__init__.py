"""The one route from cases to results, which Python, the commands and the report all take.

A `Subject` is what is verified. `settings.py` makes each choice once, with its reason.
`evidence.py` plans the results that follow from those choices.
"""
