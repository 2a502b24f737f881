"""Ray workers against one process. On Linux, run it where there is only loopback: see docs/performance.md."""

import statistics
import time

import numpy as np
from joblib import Parallel, delayed

import sonata_actors as sa


def seconds_a_round(problem, network, protocol, rounds, **engine):
    """Over the rounds after the first few, so that starting Ray is left out; and the final x."""
    marks = []
    result = sa.Simulation(problem, network, protocol, **engine).run(
        error=0, rounds=rounds + 2, observe=lambda state: marks.append(time.perf_counter())
    )
    assert result.error < 0.8
    return statistics.median(np.diff(marks[2:])), result.state["x"]


def measure():
    random = np.random.default_rng(0)
    features = random.standard_normal((8 * 1000, 300))
    labels = features @ random.standard_normal(300) / 9 + random.logistic(size=len(features)) > 0
    work = (
        sa.Problem.from_arrays(features, labels, agents=8),
        sa.Network("regular", agents=8),
        sa.Sonata(step=0.5),
        12,
    )
    alone, ray, abreast = [], [], []
    for _ in range(3):
        (one, expected), (two, found) = seconds_a_round(*work), seconds_a_round(*work, engine="ray", workers=2)
        assert np.allclose(found, expected, rtol=0, atol=1e-9)
        alone.append(one)
        ray.append(two)
        abreast += [seconds for seconds, _ in Parallel(2)(delayed(seconds_a_round)(*work) for _ in range(2))]
    one, two, both = map(statistics.median, (alone, ray, abreast))
    times = f"({1000 * one:.3g} ms against {1000 * two:.3g} ms)"
    yield "One process over two workers: logistic, local surrogate", "at least 1.4×", f"{one / two:.2f}× {times}"
    yield "The most that two cores give here: two such runs side by side", "", f"{2 * one / both:.2f}×"

    for agents in (4, 10_000):
        keys = {"data.synthetic": {"rows": 20, "features": 10, "eigenvalues": [1, 2]}, "network.kind": "grid"}
        built = sa.Simulation.from_scenario(
            set=keys | {"network.agents": agents, "protocol.step": 0.3, "engine.name": "stacked"}
        )
        work = built.problem, built.network, sa.Sonata(surrogate="linear", step=0.3), 20
        one, two = seconds_a_round(*work)[0], seconds_a_round(*work, engine="ray", workers=2)[0]
        yield (
            f"A round of {agents:,} light agents on a grid",
            "",
            f"{1000 * two:.3g} ms on two workers, {1000 * one:.3g} ms in one process",
        )
