"""The CRPS, the errors and the ranks, a tile of `WIDE` cases at a time, one in each lane.

`sorting.py` loads and sorts a tile's members, `terms.py` makes each case's terms from them, and
`summing.py` adds those up while they are still in the cache. Start at `terms.py`.
"""
