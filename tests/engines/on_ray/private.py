"""Commands that start a Ray of their own."""

import json
import re
import shutil
import signal
import subprocess
import sys
import time

import pytest

from sonata_actors.engines.ray import private
from sonata_actors.storage.checkpoint_file import read_checkpoint
from tests.engines.on_ray.helpers import (
    assert_listens_on_loopback,
    assert_ray_is_gone,
    assert_same_run,
    only_on_loopback,
    ray_processes,
    simulation,
)
from tests.helpers import assert_same_state, cli_json, sets
from tests.scenario.test_own_protocols import PUSH_GRADIENT

pytestmark = only_on_loopback


class TestPrivate:
    def start(self, tmp_path, *keys, wrapper=()):
        (tmp_path / "mine.py").write_text(PUSH_GRADIENT)
        self.keys = sets("protocol.name=mine.py:PushGradient", "faults.message_loss=0.1", "stop.error=0")
        command = [*wrapper, sys.executable, "-m", "sonata_actors", "run", "--json", "--state", "--out", "run"]
        return subprocess.Popen(
            [*command, *self.keys, *sets("engine.name=ray", *keys)], cwd=tmp_path, stdout=subprocess.PIPE
        )

    def test_it_listens_on_loopback_takes_a_protocol_file_and_stops_at_ctrl_c(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        checkpoint = tmp_path / "run/checkpoint.msgpack"
        with self.start(tmp_path, "stop.rounds=1000000") as process:
            while process.poll() is None and not (
                checkpoint.exists() and read_checkpoint(checkpoint)["totals"]["rounds"] > 1
            ):
                time.sleep(0.1)
            try:
                running = ray_processes()
                assert_listens_on_loopback()
            finally:
                process.send_signal(signal.SIGINT)
            stopped = json.loads(process.communicate()[0])
        assert ("raylet" in running, process.returncode, stopped["status"]) == (True, 130, "interrupted")
        assert_ray_is_gone()

        more = [*sets(f"stop.rounds={stopped['rounds'] + 5}", "engine.name=actors"), "--state"]
        assert_same_state(cli_json("resume", "run", *more)["state"], cli_json("run", *self.keys, *more)["state"], 1e-9)

    @pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
    @pytest.mark.parametrize("address", [[], ["engine.address=local"], ["engine.address=auto"]], ids=str)
    def test_it_contacts_nothing_but_loopback(self, address, tmp_path, monkeypatch):
        monkeypatch.setenv("RAY_ADDRESS", "local")
        monkeypatch.setenv("RAY_REDIS_ADDRESS", "127.0.0.1:1")  # Ray would not start without a server there.
        trace = [
            "strace",
            "-f",
            "--seccomp-bpf",
            "-qq",
            "-e",
            "trace=connect,bind,sendto",
            "-e",
            "signal=none",
            "-o",
            "calls",
        ]
        with self.start(tmp_path, "stop.rounds=30", *address, wrapper=trace) as process:
            assert json.loads(process.communicate()[0])["rounds"] == 30
        calls = [line for line in (tmp_path / "calls").read_text().splitlines() if "bind(" not in line]
        contacted = {address for line in calls for address in re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', line)}
        assert "127.0.0.1" in {address.removeprefix("::ffff:") for address in contacted}
        assert contacted <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
        assert_ray_is_gone()

    def test_three_workers_join_a_cluster_of_two_cpus_and_leave_it_running(self, tmp_path):
        from ray.cluster_utils import Cluster

        with private.on_loopback(tmp_path):
            nodes = Cluster()
            try:
                for _ in range(2):
                    nodes.add_node(
                        num_cpus=1, include_dashboard=False, object_store_memory=100_000_000, resources={"TPU": 0}
                    )
                sim, hosts = simulation(engine="ray", address=nodes.address, workers=3), set()

                def note_hosts(state):
                    import ray

                    where = lambda shard: ray.get_runtime_context().get_node_id()  # noqa: E731
                    hosts.update(ray.get(shard.__ray_call__.remote(where)) for shard in sim.inner.engine._shards)

                assert_same_run(sim.run(error=0, rounds=10, observe=note_hosts), simulation().run(error=0, rounds=10))
                assert (len(hosts), ray_processes().count("raylet")) == (2, 2)
            finally:
                nodes.shutdown()
        assert simulation(engine="ray").run(error=0, rounds=1).rounds == 1  # And a private one after it.
        assert_ray_is_gone()
