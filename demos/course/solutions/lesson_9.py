"""Solutions to lesson 9. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def bits_in_a_round(links, d, bits):
    """A link carries a message each way. Each has d codes, and the largest magnitude in 64 bits to set the levels."""
    return 2 * links * (d * bits + 64)


def top_k(v, k):
    """Rank by magnitude, since a large negative number matters as much as a large positive one."""
    decoded, largest = np.zeros_like(v), np.argsort(np.abs(v))[-k:]
    decoded[largest] = v[largest]
    return decoded


def gentle_rate():
    """A coordinate of a replica is refreshed only once in twenty rounds on average, so x must move slowly.

    Too low a rate is safe, but slow.
    """
    return 0.1
