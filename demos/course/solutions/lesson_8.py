"""Solutions to lesson 8. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def factor(theta, kappa):
    """With a = 1 − 1/κ, putting e = rⁿ gives r² − a(1 + θ)r + aθ = 0. The larger root outlasts the other."""
    a = 1 - 1 / kappa
    return np.abs(np.roots([1, -a * (1 + theta), a * theta])).max()


def critical_momentum(kappa):
    """The roots meet where a(1 + θ)² = 4θ. Then r = 1 − 1/√κ, which is why the rounds grow like √κ."""
    return (np.sqrt(kappa) - 1) / (np.sqrt(kappa) + 1)


def best_mixing_rounds():
    """With too few, the run diverges or waits for the averaging. With enough, more only make each round dearer.

    The best number is where the rounds stop falling.
    """
    return 8
