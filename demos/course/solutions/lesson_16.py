"""Solutions to lesson 16. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def supply(price, a, b, capacity):
    """The profit is greatest where the marginal cost 2ap + b equals the price, or else at the nearest limit."""
    return np.clip((price - b) / (2 * a), 0, capacity)


def price_rise(extra, a, outputs, capacity):
    """A generator between its limits gives 1 / 2a more for each unit of price. One at a limit gives nothing more.

    So the fewer generators are free to move, the more sharply the price answers the demand.
    """
    free = (outputs > 0) & (outputs < capacity)
    return extra / (1 / (2 * a[free])).sum()


def rates(w, bandwidth):
    """At the toll t, user i buys until its marginal value w_i / p falls to t, so p = w_i / t.

    These fill the link when t = Σw / bandwidth. The outcome is known as proportional fairness.
    """
    return bandwidth * w / w.sum()
