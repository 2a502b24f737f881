"""Sweeps on Ray."""

import json
import shutil
import signal
import subprocess
import sys
import time

import sonata_actors as sa
from sonata_actors.engines.ray import private
from sonata_actors.experiments.sweep import on_ray
from tests.engines.on_ray.helpers import assert_listens_on_loopback, assert_ray_is_gone, only_on_loopback, ray_processes
from tests.experiments import test_sweep_objects as objects
from tests.helpers import REFERENCE, ROOT, assert_same_state, sets, timeless

pytestmark = only_on_loopback


KILLERS = """
import os, signal
from pathlib import Path
from sweep_settings import FOLDER

class Steady:
    def start(self, me):
        return {"x": me.x0}

    async def round(self, state, me, net):
        if net.round == 3 and me.index == 0 and "ONLY_HERE" not in os.environ:
            import ray
            with open(f"{FOLDER}/{type(self).__name__}", "a") as log:
                print(ray.get_runtime_context().get_node_id(), file=log)
            self.in_a_worker()
        return {"x": (await net.mix(state["x"] - 0.05 * me.cost.gradient(state["x"])))[0]}

    def in_a_worker(self):
        pass

class KilledOnce(Steady):
    def in_a_worker(self):
        try:
            Path(FOLDER, "killed").touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)

class AlwaysKilled(Steady):
    def in_a_worker(self):
        os.kill(os.getpid(), signal.SIGKILL)
"""


class TestSweep:
    def test_two_nodes_give_the_table_of_one_process_though_workers_die_and_lack_the_files(self, tmp_path, monkeypatch):
        from ray.cluster_utils import Cluster

        (mine := tmp_path / "mine").mkdir()
        (mine / "killers.py").write_text(KILLERS)
        (mine / "sweep_settings.py").write_text(f"FOLDER = {str(tmp_path)!r}")
        data = shutil.copy(REFERENCE / "rows.csv", mine)
        keys = {"data.file": data, "data.target": "response", "network.agents": 4, "network.kind": "ring"}
        keys |= {"faults.dropout": 0.2, "stop.error": 0, "stop.rounds": 200, "protocol.step": 0.3}
        names = ["sonata", *(f"{mine}/killers.py:{name}" for name in ("Steady", "KilledOnce", "AlwaysKilled"))]
        with monkeypatch.context() as patch:
            patch.setenv("ONLY_HERE", "1")
            expected = sa.sweep(set=keys, vary={"protocol.name": names[:3]}, seeds=2)

        def once_the_files_are_gone(ray, function, calls, most, spread=on_ray.spread):
            calls, hidden = list(calls), mine.rename(tmp_path / "hidden")
            yield from spread(ray, function, iter(calls), most)
            hidden.rename(mine)

        monkeypatch.setattr(on_ray, "spread", once_the_files_are_gone)
        same = {"vary": {"protocol.name": names}, "seeds": 2, "out": tmp_path / "out"}
        with private.on_loopback(tmp_path):
            nodes = Cluster()
            try:
                for _ in range(2):
                    nodes.add_node(
                        num_cpus=1, include_dashboard=False, object_store_memory=100_000_000, resources={"TPU": 0}
                    )
                found = sa.sweep(set=keys | {"engine.address": nodes.address}, backend="ray", **same)
                assert ray_processes().count("raylet") == 2
            finally:
                nodes.shutdown()

        assert found.table()[:3].to_csv() == expected.table().to_csv()
        assert list(map(timeless, found[:6])) == list(map(timeless, expected))
        for history, other in zip(found.histories, expected.histories, strict=False):
            assert_same_state(history, other)
        assert [(each["status"], "died 3 times" in each["warnings"][0]) for each in found[6:]] == [("failed", True)] * 2
        tries = [(tmp_path / name).read_text().split() for name in ("Steady", "KilledOnce", "AlwaysKilled")]
        assert list(map(len, tries)) == [2, 3, 6]
        assert len({node for each in tries for node in each}) == 2

        monkeypatch.setenv("ONLY_HERE", "1")
        assert sa.sweep(set=keys, **same)[:6] == found[:6]  # Wall times too, so none was repeated.
        assert_ray_is_gone()

    def test_a_private_ray_takes_objects_keeps_to_loopback_and_stops(self, monkeypatch):
        def watched(*arguments, spread=on_ray.spread):
            assert_listens_on_loopback()
            return spread(*arguments)

        monkeypatch.setattr(on_ray, "spread", watched)
        vary = {"network.compression": [None, objects.Rounding()]}
        same = {"problem": objects.bowls(), "network": objects.ring(), "set": objects.FEW, "vary": vary}
        assert list(map(timeless, sa.sweep(backend="ray", **same))) == list(map(timeless, sa.sweep(**same)))
        assert_ray_is_gone()

    def test_ctrl_c_keeps_the_finished_runs_and_stops_ray(self, tmp_path):
        keys = [*sets("protocol.step=0.3", "stop.error=0"), "--vary", "stop.rounds=3,100000000", "--out", tmp_path]
        command = [sys.executable, "-m", "sonata_actors", "sweep", "--json", "--backend", "ray", "--jobs", "2", *keys]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
            while process.poll() is None and not list(tmp_path.glob("runs/*.json")):
                time.sleep(0.1)
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert [each["rounds"] for each in json.loads(process.communicate()[0])] == [3]
        assert process.returncode == 130
        assert_ray_is_gone()
