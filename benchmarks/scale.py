"""Time and peak memory at scale. Each case runs in a process of its own."""

import json
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path


def memory(which):
    """In bytes: "VmHWM" for the peak, "VmRSS" for now. Linux only; getrusage would count the parent's peak too."""
    return 1024 * int(re.search(rf"{which}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def case(agents, rounds, engine="actors", rows=20, features=10, surrogate="linear"):
    """Ten rounds to warm up, and then `rounds` that are measured."""
    import sonata_actors as sa

    began = time.perf_counter()
    simulation = sa.Simulation.from_scenario(
        set={
            "data.synthetic": {"rows": rows, "features": features},
            "network": {"kind": "regular", "degree": 4, "agents": agents},
            "protocol": {"surrogate": surrogate, "step": 0.1},
            "engine.name": engine,
        }
    )
    setup, first, early = time.perf_counter() - began, simulation.run(error=0, rounds=10), memory("VmRSS")
    last = simulation.run(error=0, rounds=10 + rounds)
    assert last.status == "completed"
    assert last.error < first.error < 1
    return {
        "setup": setup,
        "round": (last.wall_seconds - first.wall_seconds) / rounds,
        "peak": memory("VmHWM"),
        "growth": memory("VmRSS") - early,
    }


def apart(**options):
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.scale", json.dumps(options)], stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def measure():
    small, large = apart(agents=1000, rounds=100), apart(agents=10_000, rounds=20)
    yield "10,000 actors: memory", "under 1 GB", f"{large['peak'] / 1e9:.2f} GB"
    times = f"({1000 * large['round']:.0f} ms against {1000 * small['round']:.3g} ms)"
    yield "10,000 actors: a round over that of 1,000", "at most 15×", f"{large['round'] / small['round']:.1f}× {times}"

    huge = apart(agents=100_000, rounds=10, engine="stacked")
    found = f"{huge['peak'] / 1e9:.2f} GB; {huge['setup']:.0f} s; a round takes {1000 * huge['round']:.0f} ms"
    yield "100,000 agents, stacked: memory; set-up", "under 2 GB; under 60 s", found

    long = apart(agents=6, rounds=100_000)
    yield (
        "100,000 rounds: growth of memory",
        "the history's 15 numbers, and the result's copy: 240 bytes a round",
        f"{long['growth'] / 100_000:.0f} bytes a round",
    )

    wide = max(
        apart(agents=30, rounds=10, features=2000, surrogate="local", engine=name)["peak"]
        for name in ("actors", "stacked")
    )
    yield "2,000 features on 20 rows, 30 agents, local surrogate: memory", "under 1 GB", f"{wide / 1e9:.2f} GB"

    def help_seconds():
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "sonata_actors", "--help"], stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    yield "`--help`", "under 0.5 s", f"{statistics.median(help_seconds() for _ in range(5)):.2f} s"


if __name__ == "__main__":
    print(json.dumps(case(**json.loads(sys.argv[1]))))
