"""The equations of Siegert (2013), one small function each.

For one bin, `a`, `b` and `c` are the paper's A, B and C: the sums of 1, y and p. Over all bins,
`n` and `y` are its N and Y. With weights they are weighted sums, and `unit` = Σw²/Σw stands where
the paper has 1, so that a/unit is the effective number of cases.
"""

from xbride._kernels.compiler.gufuncs import jit

Gradient = tuple[float, float, float]  # by A, B and C


@jit
def reliability(a: float, b: float, c: float) -> float:
    """One bin's share of N·REL."""
    return (b - c) * ((b - c) / a)


@jit
def resolution(a: float, b: float, base_rate: float) -> float:
    """One bin's share of N·RES."""
    return a * (b / a - base_rate) ** 2


@jit
def uncertainty(base_rate: float) -> float:
    """UNC."""
    return base_rate * (1 - base_rate)


@jit
def bias_shift(a: float, b: float, unit: float) -> float:
    """One bin's share of N·S, by which REL overstates reliability. Of all bins as one, N·T."""
    return unit * b * (a - b) / (a * (a - unit))


@jit
def reliability_gradient(a: float, b: float, c: float) -> Gradient:
    """Derivatives of N·REL."""
    gap = (b - c) / a
    return -(gap**2), 2 * gap, -2 * gap


@jit
def resolution_gradient(a: float, b: float, base_rate: float) -> Gradient:
    """Derivatives of N·RES. The one by Y is zero."""
    frequency = b / a
    return -(frequency - base_rate) * (frequency + base_rate), 2 * (frequency - base_rate), 0.0


@jit
def uncertainty_gradient(base_rate: float) -> float:
    """Derivative of N·UNC by Y."""
    return 1 - 2 * base_rate


@jit
def bias_shift_gradient(a: float, b: float, unit: float) -> Gradient:
    """Derivatives of `bias_shift`. The appendix's corrected derivatives have them subtracted."""
    pairs = a * (a - unit)
    return unit * b * (2 * a * b - a**2 - unit * b) / pairs**2, unit * (a - 2 * b) / pairs, 0.0


@jit
def correction_share(rel: float, res: float, unc: float, s: float, t: float) -> float:
    """γ: how much of the shift (-S, T - S, T) leaves every component inside its range."""
    gamma = 1.0
    if s > 0:
        gamma = min(gamma, rel / s)
    if abs(s - t) > 1e-12 * (s + t):  # with one occupied bin S equals T, but for rounding
        gamma = min(gamma, max(res / (s - t), (res - 1) / (s - t)))
    if t > 0:
        gamma = min(gamma, (1 - 4 * unc) / (4 * t))
    return max(gamma, 0.0)
