"""Solutions to lesson 11. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def camp(W):
    """In the end only the eigenvector of λ₂ is left beside the mean, so its signs tell the camps apart.

    `eigh` sorts the eigenvalues upward, and returns the eigenvectors as columns. Their overall sign is arbitrary.
    """
    slowest = np.linalg.eigh(W).eigenvectors[:, -2]
    return np.flatnonzero(slowest * slowest[0] > 0).tolist()


def ring_gap(agents):
    """With θ = 2π/m, the two neighbours sum to 2·cos θ·x_i, so λ₂ = (1 + 2·cos θ) / 3.

    The gap is close to 4π² / 3m², so a ring of twice the size takes four times the rounds.
    """
    return 2 / 3 * (1 - np.cos(2 * np.pi / agents))


def best_weight(eigenvalues):
    """Each eigenvalue μ of L gives W the eigenvalue 1 − wμ. A greater w lowers λ₂, but it takes λ_m toward −1.

    The best w leaves the two equally far from 0: 1 − wμ₂ = wμ_m − 1.
    """
    return 2 / (eigenvalues[1] + eigenvalues[-1])
