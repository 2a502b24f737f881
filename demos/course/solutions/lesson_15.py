"""Solutions to lesson 15. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def longest_step(hessian):
    """Along an eigenvector with the curvature λ, a step multiplies the distance by 1 − αλ.

    That must stay above −1 in the steepest direction, however little of the distance lies there.
    """
    return 2 / np.linalg.eigvalsh(hessian)[-1]


def next_step(step, move, change):
    """The curvature is the change of the gradient for each unit of distance. Doubling soon forgets a timid start."""
    return min(2 * step, 0.7 * np.linalg.norm(move) / np.linalg.norm(change))


def went_uphill(slope, move):
    """The gradient points uphill, so a move has gone uphill if it has a positive part along the gradient.

    This is the gradient restart of O'Donoghue and Candès. Unlike the θ of lesson 8, it needs no condition number.
    """
    return slope @ move > 0
