"""From a forecast and the coefficients of its cases to the calibrated forecast."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped
from xbride._engine.plans import Input
from xbride._engine.reduction import Arrays, Output, Reduction
from xbride.calibrating.fitting import COEFFICIENT
from xbride.calibrating.forms import EDGE, ISSUED, Form
from xbride.calibrating.method import Method
from xbride.core import reduce
from xbride.events.sides import MEMBER

FIT = "_fit"  # the dimension of a case's fits: its own, and then any of all the cases


def issued(
    form: Form, coefficients: xr.Variable, observed: xr.DataArray | None = None
) -> tuple[xr.DataArray, list[xr.Variable]]:
    """Calibrate each case by its first fit. With `observed`, also give each fit's error."""
    inputs = [form.values.variable, coefficients]
    inputs += [] if observed is None else [observed.variable]
    core = (MEMBER, FIT, COEFFICIENT, EDGE)
    sizes = {dim: size for each in inputs for dim, size in each.sizes.items() if dim not in core}
    dtype = np.result_type(form.values.dtype, np.float32)
    edges = {dim: size for dim, size in inputs[0].sizes.items() if dim == EDGE}
    outputs = [({ISSUED: form.issued_count} | edges | sizes, dtype)]
    outputs += [] if observed is None else [(sizes, np.dtype(np.float32))] * coefficients.sizes[FIT]
    function = partial(_issued, form.method(observed), form.issued_count, dtype)
    made, *errors = Mapped(function, sizes, outputs).on(inputs, "calibrated")
    return form.restored(made), errors


def _issued(
    method: Method,
    count: int,
    dtype: np.dtype,
    values: xr.Variable,
    coefficients: xr.Variable,
    *observed: xr.Variable,
) -> list[xr.Variable]:
    outputs: dict[str, Output] = {"issued": Output(dtype, {ISSUED: count})}
    for fit in range(coefficients.sizes[FIT] if observed else 0):
        outputs[f"error{fit}"] = Output(np.float32)
    reduction = Reduction("calibrated", partial(_of_tile, method, dtype), outputs, state_size=count)
    core: tuple[Hashable, ...] = (FIT, COEFFICIENT)
    inputs = [Input(values, (MEMBER,)), Input(coefficients, core), *map(Input, observed)]
    made, *errors = reduce(reduction, inputs, []).values()
    return [made, *(each.sum(EDGE, skipna=False) if EDGE in each.dims else each for each in errors)]


def _of_tile(method: Method, dtype: np.dtype, blocks: Arrays) -> Arrays:
    values = blocks[0][..., 0, 0, :]
    fits = np.moveaxis(blocks[1][..., 0, 0, :, :], (-2, -1), (0, 1)).astype(float, order="C")
    predictors = method.predictors(values)
    errors = [method.error(predictors, fit, y[..., 0, 0]) for y in blocks[2:] for fit in fits]
    made = method.issued(values, predictors, fits[0]).astype(dtype, copy=False)
    return [made, *(error.astype(np.float32) for error in errors)]
