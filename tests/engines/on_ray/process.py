"""What Ray does to the process that starts it. Each script gets a process of its own."""

import os
import textwrap

import pytest

from tests.engines.on_ray.helpers import assert_ray_is_gone, only_on_loopback
from tests.helpers import ROOT, python

pytestmark = only_on_loopback


class TestProcess:
    def run(self, script, variables=None, **options):
        imports = "import signal, sys\nfrom tests.engines.on_ray.helpers import *\n"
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
