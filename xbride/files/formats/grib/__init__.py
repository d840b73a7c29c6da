"""GRIB files, whose messages stand alone and in any order.

`scans.py` lists a file's messages, `variables.py` sorts those of all files into variables, and
`files.py` gives each message its place.
"""
