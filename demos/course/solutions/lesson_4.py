"""Solutions to lesson 4. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def dissimilarity(hessians):
    """F is the mean of the costs, so its Hessian is the mean of theirs. The agent that is furthest from it sets β."""
    return max(np.linalg.norm(own - hessians.mean(axis=0), 2) for own in hessians)


def minimizer(x, y, hessian, beta):
    """The surrogate's gradient is y + B(z − x). Set it to zero, with B = H_i + β·I."""
    return x - np.linalg.solve(hessian + beta * np.eye(len(x)), y)


def rows_for(wanted, rows, rounds):
    """The rounds follow β, and β follows 1/√rows. So half the rounds cost four times the rows."""
    return rows * (rounds / wanted) ** 2
