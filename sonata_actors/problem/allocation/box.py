"""Minimize a convex function within bounds, from its gradient alone, to the last digits.

A solver that compares values gets only half the digits. The gradient is never asked for outside the bounds, and may be
infinite on them. Nothing is remembered between calls, so the same question always gets the same answer.
"""

import math
from collections.abc import Callable

import numpy as np

from sonata_actors.arrays import Array

Gradient = Callable[[Array], Array]

NEWTON_STEPS = 200


def minimize_in_box(gradient: Gradient, hessian: Gradient, start: Array, lower: Array, upper: Array) -> Array:
    """Projected Newton steps. `hessian` must be positive definite, but need not be exact."""
    x, slope, matrix, last = start, gradient(start), None, math.inf
    if len(x) == 1 and math.isfinite(end := (lower if slope[0] > 0 else upper).item()):
        return _along(gradient, x, slope, end - x, lower, upper, exactly=True)[0]
    for _ in range(NEWTON_STEPS):
        matrix = hessian(x) if matrix is None else matrix
        direction = _newton_direction(matrix, slope, lower - x, upper - x)
        length = float(np.abs(direction).max())
        if length <= 1e-14 * np.abs(x).max() or last <= length <= 1e-11 * np.abs(x).max():
            break
        moved, slope = _along(gradient, x, slope, direction, lower, upper, exactly=False)
        if (moved == x).all():
            break
        x, matrix, last = moved, matrix if length < last / 100 else None, length
    return x


def differences(gradient: Gradient, x: Array, lower: Array, upper: Array) -> Array:
    """The Hessian, by a nudge toward the further bound, with a little added so that it is positive definite."""
    above, below, slope = upper - x, x - lower, gradient(x)
    lengths = np.minimum(1e-6 * np.maximum(np.abs(x), 1e-3 * np.minimum(above + below, 1)), np.maximum(above, below))
    nudges, rows = np.where(above >= below, lengths, -lengths), np.zeros((len(x), len(x)))
    for place in np.flatnonzero(nudges):
        rows[place] = (gradient(x + nudges[place] * (np.arange(len(x)) == place)) - slope) / nudges[place]
    rows[:, nudges == 0] = 0
    values, vectors = np.linalg.eigh((rows + rows.T) / 2)
    least = 1e-12 * (np.abs(values).max() or np.abs(slope).max() / (above + below).max().clip(1e-9) or 1.0)
    return np.asarray(vectors * np.maximum(np.abs(values), least) @ vectors.T)


def _newton_direction(matrix: Array, slope: Array, least: Array, most: Array) -> Array:
    """The minimizer of the quadratic model, over the coordinates that the slope doesn't press against a bound."""
    free = ~(((least == 0) & (slope >= 0)) | ((most == 0) & (slope <= 0)))
    direction, core = np.zeros_like(slope), matrix[free][:, free]
    direction[free] = -np.linalg.solve(core, slope[free])
    if ((direction < least) | (direction > most)).any():
        from scipy.optimize import lsq_linear

        factor, bounds = np.linalg.cholesky(core), (least[free], most[free])
        found = lsq_linear(factor.T, -np.linalg.solve(factor, slope[free]), bounds, "bvls", tol=1e-15)
        direction[free] = np.choose(found.active_mask.astype(int) + 1, [bounds[0], found.x, bounds[1]])
    return direction


def _along(
    gradient: Gradient, x: Array, slope: Array, direction: Array, lower: Array, upper: Array, *, exactly: bool
) -> tuple[Array, Array]:
    """The lowest point on a ray, and the gradient there. Unless `exactly`, a whole step that comes near it will do."""
    if not (first := float(slope @ direction)) < 0:
        return x, slope
    ends = np.where(direction > 0, upper, lower)
    reaches = np.divide(ends - x, direction, out=np.full(len(x), np.inf), where=direction != 0)
    seen, most = {0.0: (x, slope, first)}, min(float(reaches.min()), 1e30)

    def rise(t: float) -> float:
        if t not in seen:
            point = np.where(t >= reaches, ends, x + t * direction)
            found = gradient(point)
            seen[t] = point, found, float(found @ direction)
        return seen[t][2] if math.isfinite(seen[t][2]) else math.inf

    low, high = 0.0, min(1.0, most)
    if not exactly and abs(rise(high)) <= -1e-3 * first:
        return seen[high][:2]
    while rise(high) < 0 and high < most:
        low, high = high, min(8 * high, most)
    while rise(high) == math.inf and low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if rise(middle) < 0 else (low, middle)
    if 0 < rise(high) < math.inf:
        from scipy.optimize import brentq

        rise(high := brentq(rise, low, high, xtol=1e-300, rtol=9e-16, maxiter=300, disp=False))
    return seen[high if rise(high) < math.inf else low][:2]
