"""What the tests on Ray share. Each file takes `only_on_loopback` as its mark."""

import os
import re
import time
from pathlib import Path

import pytest

import sonata_actors as sa
from tests import loopback
from tests.helpers import JITTER, assert_same_state, small_problem

only_on_loopback = pytest.mark.skipif(
    not loopback.inside(), reason="Ray is only started where there is nothing but loopback"
)

HOSTILE = sa.Faults(
    delay=JITTER,
    deadline=0.08,
    dropout=0.1,
    message_loss=0.1,
    burst=2,
    outages=[{"agents": [0, 1], "start": 3, "until": 5}],
)


def simulation(protocol=None, kind="rewired", faults=HOSTILE, **engine):
    network = sa.Network(kind, agents=6)
    return sa.Simulation(
        small_problem(), network, protocol or sa.Sonata(step=0.3, mixing_rounds=2), faults=faults, **engine
    )


def assert_same_run(found, expected):
    assert_same_state(found.state, expected.state, 1e-9)
    assert_same_state(found.history, expected.history, 1e-9)
    assert (found.messages, found.work) == (expected.messages, expected.work)


def ray_processes():
    """Those in this namespace, other than this one, whose command line may name them."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if int(process.name) != os.getpid() and str((process / "ns/net").readlink()) == loopback.namespace():
                found += re.findall(r"raylet|gcs_server|ray::\w+|ray/dashboard", (process / "cmdline").read_text())[:1]
        except OSError:
            continue
    return found


def assert_ray_is_gone():
    for _ in range(100):
        if not ray_processes():
            return
        time.sleep(0.1)
    pytest.fail(f"still running: {ray_processes()}")


def assert_listens_on_loopback():
    tables = "".join(Path(f"/proc/net/{name}").read_text() for name in ("tcp", "tcp6"))
    listening = set(re.findall(r": (\w+):\w+ \w+:\w+ 0A", tables))
    assert listening
    assert listening <= {"0100007F", "0000000000000000FFFF00000100007F"}
