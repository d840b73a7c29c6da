import numpy as np
import pytest

from xbride._kernels.members import shares_beyond

LAYOUTS = {
    "members adjacent": lambda values: values,
    "points adjacent": np.asfortranarray,
    "neither": lambda values: np.repeat(values, 2, axis=1)[:, ::2],
    "reversed": lambda values: values[::-1, ::-1].copy()[::-1, ::-1],
}


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_ensemble_size_counts_as_numpy_does(layout, dtype):
    """The kernel has its own loops for each layout, and for each 10 or 16 members."""
    rng = np.random.default_rng(0)
    for members in range(1, 83):
        values = rng.normal(size=(1 + members % 40 + 4100 * (members % 9 == 1), members)).astype(
            dtype
        )
        values[rng.random(values.shape) < 0.1] = np.nan
        limits = rng.normal(size=(len(values), 3)).astype(dtype)
        shares, present = shares_beyond(LAYOUTS[layout](values), limits, ">")
        assert (present == np.isfinite(values).sum(-1)).all()
        with np.errstate(invalid="ignore"):
            expected = (values[:, None] > limits[..., None]).sum(-1) / present[:, None]
        np.testing.assert_array_equal(shares, expected)
