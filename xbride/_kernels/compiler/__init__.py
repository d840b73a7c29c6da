"""How kernels are built: vector instructions, memory order and the cache.

It imports no other layer. Start at `gufuncs.py`.
"""
