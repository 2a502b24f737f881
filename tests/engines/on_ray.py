"""The Ray engine's tests. test_ray.py runs them inside a namespace; so does

python -m tests.loopback -m pytest -n 0 tests/engines/on_ray.py
"""

import gc
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

import sonata_actors as sa
from sonata_actors.engines.codec import decode
from sonata_actors.engines.ray import cluster, private
from sonata_actors.experiments.sweep import on_ray
from sonata_actors.storage.checkpoint_file import read_checkpoint
from tests import features, loopback
from tests.engines import test_mistakes as own
from tests.engines import test_timing as timing
from tests.engines.test_uneven import Flood, Uneven
from tests.experiments import test_sweep_objects as objects
from tests.helpers import JITTER, REFERENCE, ROOT, assert_same_state, cli_json, python, sets, small_problem, timeless
from tests.scenario.test_own_protocols import PUSH_GRADIENT
from tests.storage.test_states import Memory

pytestmark = pytest.mark.skipif(not loopback.inside(), reason="Ray is only started where there is nothing but loopback")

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


class TestBasics:
    def test_a_private_ray_gives_the_same_numbers_keeps_to_loopback_and_stops(self):
        sim = simulation(engine="ray")
        sim.step()
        assert_listens_on_loopback()
        assert_same_run(sim.run(error=0, rounds=8), simulation().run(error=0, rounds=8))
        assert_ray_is_gone()


@pytest.fixture(scope="class")
def _ray():
    """One private Ray for a class of tests, which engines use and leave running."""
    with cluster.connected(None, 3):
        yield


@pytest.mark.usefixtures("_ray")
class TestShared:
    def test_members_change_as_in_one_process(self):
        changes = {"leaves": [{"agents": [1], "round": 4}], "joins": [{"agents": [4], "round": 8}]}
        faults, results = sa.Faults(message_loss=0.1, **changes), []
        for engine in ("ray", "actors"):
            one = simulation(faults=faults, engine=engine)
            for _ in range(10):
                one.step()
            one.protocol = sa.Sonata(step=0.2)
            one.join(1)
            results.append(one.run(error=0, rounds=15))
        assert_same_run(*results)

    @pytest.mark.parametrize("name", [name for name in features.PROTOCOLS | features.SETTINGS if name != "no barrier"])
    def test_each_feature_matches_the_actors_engine(self, name):
        mixing = features.built_in("dgd") if name == "robust rule" else {}  # SONATA pushes, which a rule refuses.
        found, expected = (
            sa.Simulation(**features.parts_of(mixing, features.RECIPES[name], {"engine": engine})).run(
                error=0, rounds=6
            )
            for engine in ("ray", "actors")
        )
        assert_same_run(found, expected)

    @pytest.mark.parametrize("workers", [1, 2, 3])
    def test_it_matches_the_actors_engine(self, workers):
        found, expected = (
            simulation(**engine).run(error=0, rounds=15) for engine in ({"engine": "ray", "workers": workers}, {})
        )
        assert_same_run(found, expected)

    @pytest.mark.parametrize("workers", [2, 3])
    @pytest.mark.parametrize("protocol", [Uneven(), Flood(), "sonata-adaptive"], ids=["uneven", "done", "adaptive"])
    def test_uneven_times_and_done_match_the_actors_engine(self, protocol, workers):
        """With three workers, the outage takes all the agents of one."""
        by = "agents" if protocol == Flood() else "observer"
        found, expected = (
            simulation(protocol, **engine).run(error=0, rounds=12, by=by)
            for engine in ({"engine": "ray", "workers": workers}, {})
        )
        assert_same_run(found, expected)

    @pytest.mark.parametrize("more", [{}, {"problem.nonconvex": 0.1, "data.test": 0.2}])
    def test_softmax_matches_the_actors_engine(self, more):
        keys = {"data.dataset": "digits", "network.agents": 4, "protocol": {"surrogate": "linear", "step": 0.5}} | more
        found, expected = (
            sa.Simulation.from_scenario(set=keys | {"engine.name": name}).run(error=0, rounds=4).state
            for name in ("ray", "actors")
        )
        assert_same_state(found, expected, 1e-9)

    @pytest.mark.parametrize(
        "keys",
        [
            {"problem.batch": 4, "protocol": {"name": "gt-saga", "step": 0.05}, "network.kind": "ring"},
            {"network.compression": {"kind": "random-k", "share": 0.5, "rate": 0.3}, "faults.dropout": 0.2},
            {"network.compression": {"kind": "quantize", "rate": 1.0}, "problem.batch": 4},
        ],
    )
    def test_batches_and_compression_match_the_actors_engine(self, keys):
        keys = {"network.agents": 5, "protocol": {"surrogate": "linear", "step": 0.3}} | keys
        found, expected = (
            sa.Simulation.from_scenario(set=keys | {"engine.name": name}).run(error=0, rounds=6)
            for name in ("ray", "actors")
        )
        assert_same_run(found, expected)

    def test_work_by_the_pass_and_calls_together_match_the_actors_engine_in_the_replay_too(self):
        protocol, faults = timing.Script("1g(2g1)g1g"), sa.Faults(**timing.HOSTILE)
        (found, rounds), (expected, its_rounds) = (
            timing.replays(simulation(protocol, faults=faults, engine=engine), 6) for engine in ("ray", "actors")
        )
        assert_same_run(found, expected)
        np.testing.assert_equal(rounds, its_rounds)

    def test_quiet_links_the_star_a_rule_and_a_checkpoint(self, tmp_path):
        def story(**engine):
            sim = simulation(sa.SonataStar(step=0.5), "star", None, **engine)
            sim.step()
            sim.faults = sa.Faults(rule=lambda n, k, i, j: None if (n + i) % 4 == 0 else 0.1)
            sim.step()
            sim.save(tmp_path / "saved")
            sim.restore(tmp_path / "saved")
            return sim.run(error=0, rounds=5)

        assert_same_run(story(engine="ray"), story())

    def test_a_killed_worker_is_replaced_and_the_numbers_are_the_same(self, monkeypatch):
        monkeypatch.setattr("sonata_actors.engines.ray.engine.CHECKPOINT_SECONDS", 1e9)  # So that rounds are replayed.
        sim, killed = simulation(engine="ray"), []

        def kill(state):
            if sim.rounds == 7:
                engine = sim.inner.engine
                killed.append(engine._ray.get(engine._shards[1].__ray_call__.remote(lambda shard: os.getpid())))
                os.kill(killed[0], signal.SIGKILL)

        assert_same_run(sim.run(error=0, rounds=12, observe=kill), simulation().run(error=0, rounds=12))
        assert len(killed) == 1

    def test_lists_and_tuple_keys_in_the_state_stay_what_they_are(self):
        found, expected = (
            simulation(Memory(), faults=None, engine=name).run(error=0, rounds=3).state for name in ("ray", "actors")
        )
        assert found.pop("heard") == expected.pop("heard")
        assert_same_state(found, expected)

    def test_a_shard_holds_only_its_own_agents_and_sends_one_frame_for_each_peer_and_exchange(self):
        sim = simulation(kind="complete", faults=None, engine="ray", workers=3)
        sim.step()
        engine = sim.inner.engine

        def spy(shard):
            topology, shard.frames = shard._engine.topology, []
            post = topology.post
            topology.post = lambda *frame: (shard.frames.append(frame), post(*frame))
            return [agent.me.index for agent in shard._engine.agents]

        assert engine._ray.get([shard.__ray_call__.remote(spy) for shard in engine._shards]) == [[0, 1], [2, 3], [4, 5]]
        sim.step()
        frames = engine._ray.get(engine._shards[0].__ray_call__.remote(lambda shard: shard.frames))
        engine.close()
        assert sorted(frame[:3] for frame in frames) == [
            (peer, 1, exchange) for peer in (1, 2) for exchange in range(4)
        ]
        assert {len(decode(frame[3])[3]) for frame in frames} == {2 * 2}

    def test_it_runs_though_the_cpus_that_it_counted_have_been_taken(self, monkeypatch):
        monkeypatch.setattr("ray.available_resources", lambda: {"CPU": 4})  # There are 3.
        assert simulation(engine="ray", workers=4).run(error=0, rounds=2).rounds == 2

    def test_a_simulation_gives_its_cpus_back_when_it_ends_or_is_dropped(self):
        import ray

        ended, dropped = simulation(engine="ray", workers=1), simulation(engine="ray", workers=1)
        ended.run(error=0, rounds=1)
        dropped.step()
        del dropped
        gc.collect()
        assert {group["state"] for group in ray.util.placement_group_table().values()} == {"REMOVED"}

    def test_a_cluster_is_not_silently_replaced_by_the_private_ray_that_is_up(self):
        with pytest.raises(sa.InputError, match=r"needs the Ray at 127\.0\.0\.1:1, .* still using a private Ray"):
            simulation(engine="ray", address="127.0.0.1:1").step()

    @pytest.mark.parametrize(
        ("kind", "message"),
        [
            (own.ChangesAPayload, r"agent \d failed in round 0, at .*test_mistakes.py"),
            (own.SkipsAnExchange, "agent 2 finished after 0"),
        ],
    )
    def test_a_mistake_ends_the_run(self, kind, message):
        with pytest.raises(sa.ProtocolError, match=message):
            simulation(kind(), "ring", None, engine="ray").run()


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


class TestProcess:
    """What Ray does to the process that starts it. Each script gets a process of its own."""

    def run(self, script, variables=None, **options):
        imports = "from tests.engines.on_ray import *\n"
        done = python("-c", imports + textwrap.dedent(script), cwd=ROOT, env=os.environ | (variables or {}), **options)
        assert done.returncode == 0, done.stderr[-3000:]
        assert_ray_is_gone()

    @pytest.mark.parametrize("caller", ["asyncio.run(in_a_notebook())", "in_a_thread()"])
    def test_ray_outlives_the_thread_of_the_first_step_and_ends_with_the_program(self, caller):
        self.run(f"""
            import asyncio, threading
            sim = simulation(engine="ray", workers=1)

            async def in_a_notebook():
                sim.step()

            def in_a_thread():
                thread = threading.Thread(target=sim.step)
                thread.start()
                thread.join()

            {caller}
            time.sleep(0.5)  # For the signal that the end of a thread sends to its children.
            if not {{"raylet", "gcs_server"}} <= set(ray_processes()):
                print("the daemons died with the thread", file=sys.stderr, flush=True)
                os._exit(1)  # Ray would wait a minute for them.
            sim.step()
            assert sim.rounds == 2
        """)

    def test_two_threads_that_start_at_once_share_one_ray(self):
        self.run("""
            from concurrent.futures import ThreadPoolExecutor
            sims, before = [simulation(engine="ray", workers=1) for _ in range(2)], os.environ["HOME"]
            list(ThreadPoolExecutor(2).map(sa.Simulation.step, sims))
            assert (ray_processes().count("raylet"), os.environ["HOME"]) == (1, before)
        """)

    def test_sigterm_stays_as_it_was(self):
        self.run("""
            sim, caught = simulation(engine="ray", workers=1), []
            sim.step()
            handled = int(re.search(r"SigCgt:\\s(\\w+)", Path("/proc/self/status").read_text())[1], 16)
            assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
            assert not handled >> (signal.SIGTERM - 1) & 1
            signal.signal(signal.SIGTERM, lambda *_: caught.append(1))
            sim.run(error=0, rounds=2)
            signal.raise_signal(signal.SIGTERM)
            assert caught
        """)

    def test_a_long_tmpdir_and_closed_streams_do_no_harm(self, tmp_path):
        (long := tmp_path / ("long" * 25)).mkdir()
        script = 'import asyncio; asyncio.run(simulation(engine="ray", workers=1).run_async(error=0, rounds=2))'
        self.run(script, {"TMPDIR": str(long)}, preexec_fn=lambda: os.closerange(0, 3))

    def test_workers_have_the_users_home_and_libraries(self, tmp_path):
        """The library holds a lock, so it can't be pickled, and only this process has been told where it is."""
        (tmp_path / "library.py").write_text("import threading\nL = threading.Lock()\ndef delay():\n  with L: return 1")
        (tmp_path / "library-1.dist-info").mkdir()
        (tmp_path / "library-1.dist-info/RECORD").write_text("library.py,,\n")
        self.run(f"""
            sys.path.append({str(tmp_path)!r})
            from library import delay
            home = Path.home()

            def rule(*link):
                assert Path.home() == home, Path.home()
                return delay()

            assert simulation(faults=sa.Faults(rule=rule), engine="ray", workers=1).run(error=0, rounds=2).rounds == 2
        """)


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
