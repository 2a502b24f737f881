"""Solutions to lesson 6. To check one, paste it over the function of the same name in the lesson."""


def weight_left(p, rounds):
    """In each round two thirds of the weight travel, and a fraction p of that is lost."""
    return (1 - 2 / 3 * p) ** rounds


def waiting_fraction(p):
    """If a fraction w waits, then w + ⅔(1 − w) tries to cross in the next round, and a fraction p of that fails.

    In the long run this is w again. Solve w = p·(w + ⅔(1 − w)) for w.
    """
    return 2 * p / (3 - p)


def receive(remembered, message):
    """A newer total includes every older share, so an old or repeated message has nothing to add.

    Only the number tells which is newer. A total can fall, since shares may be negative.
    """
    if message[0] <= remembered[0]:
        return 0.0, remembered
    return message[1] - remembered[1], message
