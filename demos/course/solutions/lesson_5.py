"""Solutions to lesson 5. To check one, paste it over the function of the same name in the lesson."""


def round_seconds(compute, factor, delay):
    """Everyone waits for the straggler's work. Two exchanges follow, one after the other."""
    return factor * compute + 2 * delay


def late_fraction(median, sigma, deadline):
    """A message is late if the logarithm of its delay is above that of the deadline."""
    from math import log
    from statistics import NormalDist

    return 1 - NormalDist(log(median), sigma).cdf(log(deadline))


def better_deadline():
    """At the median delay half the messages are late, but the rounds get shorter by more than their number grows.

    At 2 ms so much of the weight waits on the links that the run diverges, as it did with the straggler.
    """
    return 0.01
