"""How a case's rank would scatter if its observation were just another member."""

import numpy as np

from xbride.kernels.compiler.gufuncs import gufunc, template


def null_covariances(
    members: np.ndarray, y: np.ndarray, slack: np.ndarray | float, shapes: np.ndarray
) -> np.ndarray:
    """For each case, the covariance of the orthonormal `shapes` (rank, shape), flattened.

    The observation is then equally likely to be any of the case's values. Values within `slack`
    tie and share their ranks, which takes away from the identity matrix, as missing members do.
    """
    values = np.empty((*y.shape, members.shape[-1] + 1), members.dtype)
    values[..., :-1] = members
    values[..., -1] = y
    values.sort()
    count = shapes.shape[1]
    sums = np.concatenate([np.zeros((1, count)), shapes.cumsum(0), np.zeros((1, count))])
    lines = values.reshape(-1, values.shape[-1])
    covariances = np.zeros((y.size, count**2))
    slacks = np.broadcast_to(slack, y.shape).astype(float).ravel()
    _covariances(lines, slacks, sums, template(count**2), covariances)
    return covariances.reshape(*y.shape, count**2)


@gufunc("(n,m),(n),(r,s),(c)->(n,c)")
def _covariances(
    values: np.ndarray, slack: np.ndarray, sums: np.ndarray, shape: np.ndarray, out: np.ndarray
) -> None:
    """`values` are sorted, NaN last. `sums` are the shapes' running sums from 0, and a spare."""
    size = values.shape[1]
    count = sums.shape[1]
    mean = np.empty(count)
    for i in range(values.shape[0]):
        line = values[i]
        steps = 0
        for m in range(1, size):
            steps += line[m] - line[m - 1] > slack[i]
        if steps == size - 1:
            out[i, :: count + 1] = 1
            continue
        present = size
        first = 0
        while present > 0 and np.isnan(line[present - 1]):
            present -= 1
        for end in range(1, present + 1):
            if end < present and not line[end] - line[end - 1] > slack[i]:
                continue
            low = first * size / present
            high = end * size / present
            for s in range(count):
                below = sums[int(low), s] * (1 - low % 1) + sums[int(low) + 1, s] * (low % 1)
                above = sums[int(high), s] * (1 - high % 1) + sums[int(high) + 1, s] * (high % 1)
                mean[s] = (above - below) / (high - low)
            for entry in range(count**2):
                out[i, entry] += (
                    mean[entry // count] * mean[entry % count] * (end - first) / present
                )
            first = end
