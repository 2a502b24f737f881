"""With a barrier and without: the simulated time to an answer, and what a round costs the machine."""

import sonata_actors as sa
from benchmarks import speed

USUAL = {"problem.l2": 0.1, "network.kind": "exponential", "network.agents": 16, "faults.compute": 0.01}
CASES = {
    "Every message takes 1 ms": {"faults.delay": 0.001},
    "Likewise, one agent 10 times slower": {
        "faults.delay": 0.001,
        "faults.stragglers": [{"agents": [3], "factor": 10}],
    },
    "Lognormal delays, median 20 ms": {"faults.delay": {"kind": "lognormal", "median": 0.02, "sigma": 1}},
}


def measure():
    for tau in (None, "auto"):
        for name, case in CASES.items():
            waiting, free = (
                sa.Simulation.from_scenario(set=USUAL | case | {"protocol": {"name": protocol, "tau": tau}}).run()
                for protocol in ("sonata", "asy-sonata")
            )
            assert waiting.status == free.status == "converged"
            seconds = free.simulated_seconds, waiting.simulated_seconds
            measured = "{:.2f}× ({:.3g} s against {:.3g} s)".format(seconds[0] / seconds[1], *seconds)
            yield f"{name}, tau {tau or 'β'}: simulated time without a barrier over with", "", measured

    faults = sa.Faults(delay=speed.FAULTS.delay, compute=0.01)
    asynchronous = sa.make_protocol("asy-sonata", surrogate="linear", step=0.1)
    for agents, (_, rounds) in speed.SIZES.items():
        given = speed.work(agents)
        contestants = {
            "round": speed.ours(*given, faults=faults),
            "turns": speed.ours(*given, asynchronous, faults=faults),
        }
        round, turns = (1000 * seconds for seconds in speed.race(contestants, rounds)[0].values())
        measured = f"{turns / round:.2f}× ({turns:.3g} ms against {round:.3g} ms)"
        yield f"{agents} turns over a round with delays", "at most 2×", measured
