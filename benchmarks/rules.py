"""A stacked round of averaging behind each robust rule, beside a vectorized NumPy loop, on 100 agents of degree 10."""

import numpy as np

import sonata_actors as sa
from benchmarks.speed import ours, race

AGENTS, DEGREE, TOLERATE, ROUNDS = 100, 10, 2, 30
WEIGHT = 1 / (DEGREE + 1)


def trimmed_mean(x, heard):
    heard, rank = np.sort(heard, axis=1), np.arange(DEGREE)[:, None]
    kept = ~(((rank < TOLERATE) & (heard < x[:, None])) | ((rank >= DEGREE - TOLERATE) & (heard > x[:, None])))
    return (x + (heard * kept).sum(axis=1)) / (1 + kept.sum(axis=1))


def clip(x, heard):
    differences = heard - x[:, None]
    lengths = np.linalg.norm(differences, axis=2, keepdims=True)
    radius = np.sort(lengths, axis=1)[:, [-2 * TOLERATE]]
    return x + WEIGHT * (differences * np.minimum(1, radius / lengths)).sum(axis=1)


def ios(x, heard):
    left = np.ones((AGENTS, DEGREE, 1))
    for dropped in range(TOLERATE + 1):
        mean = (x + (heard * left).sum(axis=1)) / (DEGREE + 1 - dropped)
        if dropped < TOLERATE:
            left[np.arange(AGENTS), (np.linalg.norm(heard - mean[:, None], axis=2) * left[..., 0]).argmax(axis=1)] = 0
    return mean


def measure():
    problem = sa.Problem.from_values(np.random.default_rng(0).normal(size=(AGENTS, 50)), goal="agreement")
    for kind, rule in (("trimmed-mean", trimmed_mean), ("clip", clip), ("ios", ios)):
        network = sa.Network("regular", agents=AGENTS, degree=DEGREE, aggregation={"kind": kind, "tolerate": TOLERATE})
        senders = network.slot(0).links.senders.reshape(AGENTS, DEGREE)

        def loop(rounds, rule=rule, senders=senders):
            x = problem.x0
            for _ in range(rounds):
                x = rule(x, x[senders])
            return x

        seconds, answers = race({"numpy": loop, "stacked": ours(problem, network, "average", engine="stacked")}, ROUNDS)
        np.testing.assert_allclose(answers["stacked"], answers["numpy"], atol=1e-7)
        measured = f"{seconds['stacked'] / seconds['numpy']:.2f}× ({1000 * seconds['stacked']:.2f} ms)"
        yield f"A stacked round with {kind}, over a NumPy loop", "at most 2×", measured
