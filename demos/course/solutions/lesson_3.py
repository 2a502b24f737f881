"""Solutions to lesson 3. To check one, paste it over the function of the same name in the lesson."""

import numpy as np


def step_for(wanted, step, error):
    """The pull of an agent's own rows is proportional to the step, and so, nearly, is the error that it leaves."""
    return step * wanted / error


def resting_point(W, values, step):
    """At rest x = Wx − α(x − v), which is the linear system (I − W + αI)x = αv."""
    return np.linalg.solve((1 + step) * np.eye(len(W)) - W, step * values)


def end_with_offset(values, offset):
    """Σy − Σg never changes, so it stays equal to the offset. At rest y = 0, and then Σ(x − v_i) = −offset.

    A tracker never forgets an error in its sum. That is why lost messages do such harm in lesson 7.
    """
    return np.mean(values) - offset / len(values)
