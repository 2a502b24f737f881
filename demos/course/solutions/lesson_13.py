"""Solutions to lesson 13. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def trimmed_mean(own, heard, b):
    """An agent never drops its own number. If that is the greatest, it drops nothing at the top."""
    below = sorted(number for number in heard if number < own)
    above = sorted((number for number in heard if number > own), reverse=True)
    equal = [number for number in heard if number == own]
    return np.mean([own, *equal, *below[b:], *above[b:]])


def single_lie(W, values, target):
    """Honest rounds keep the sum, so the lie must change it by m·(target − mean).

    The neighbours' weights for agent 0 add up to 1 − W₀₀, and only that fraction of the exaggeration enters the sum.
    """
    return values[0] + len(values) * (target - values.mean()) / (1 - W[0, 0])


def fewest_agents(b):
    """A cold agent drops the b lies below it, and b warm numbers above it. It moves only if more than b are warm.

    So one half at least must have b + 1 agents. That takes 2b + 1 honest ones, and the liars must be under a third.
    """
    return 3 * b + 1
