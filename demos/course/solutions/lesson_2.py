"""Solutions to lesson 2. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def settled_weights(C):
    """φ⁺ = Cφ is the power method. So φ tends to C's eigenvector for the eigenvalue 1, scaled to sum to m."""
    eigenvalues, vectors = np.linalg.eig(C)
    limit = vectors[:, eigenvalues.real.argmax()].real
    return len(C) * limit / limit.sum()


def agreed_number(A, values):
    """If πᵀA = πᵀ, no round changes πᵀx. With π scaled to sum to 1, that is the number on which all agree."""
    eigenvalues, vectors = np.linalg.eig(A.T)
    influence = vectors[:, eigenvalues.real.argmax()].real
    return influence @ values / influence.sum()


def counting_start(index):
    """The ratio tends to the total mass over the total weight. Make the first m and the second 1."""
    return 1.0, 1.0 if index == 0 else 0.0
