"""Ray is only ever started where there is nothing but loopback, so its tests run in a process of their own."""

import importlib.util
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import sonata_actors as sa
from sonata_actors.engines.ray.placement import place
from tests import loopback
from tests.helpers import ROOT, scenario


@pytest.mark.parametrize("group", ["Shared", "Private"])
def test_on_ray(group):
    if importlib.util.find_spec("ray") is None:
        pytest.skip("the ray extra is not installed")
    if not loopback.available():
        pytest.skip("no network namespace can be made here, and Ray is not started outside one")
    command = loopback.command("-m", "pytest", "-n", 0, "--tb=short", f"tests/engines/on_ray.py::Test{group}")
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert " passed" in done.stdout


def test_without_the_extra_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(sa.InputError, match=r'pip install "\.\[ray\]"'):
        scenario(engine__name="ray")


def test_placement_is_even_and_cuts_few_links():
    shuffled = nx.relabel_nodes(
        nx.grid_2d_graph(6, 30),
        dict(zip(nx.grid_2d_graph(6, 30), np.random.default_rng(0).permutation(180).tolist(), strict=True)),
    )
    shard = place(sa.Network(shuffled).topology, 3)
    assert np.bincount(shard).tolist() == [60, 60, 60]
    assert sum(shard[a] != shard[b] for a, b in shuffled.edges) <= 24  # At random, about 216 of its 324 would cross.
