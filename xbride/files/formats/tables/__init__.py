"""Tables with a row for each case.

`containers.py` and `text.py` make a file into cells, which `values.py` and `dates.py` interpret.
`keys.py` finds the columns that label the rows, and `repeats.py` more where those are not enough.
`arranging.py` makes the rest into variables. Start at `files.py`.
"""
