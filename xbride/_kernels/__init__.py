"""All that Numba compiles: loops over samples, and the paper's equations.

It imports no other layer. Start at `formulas.py`.
"""
