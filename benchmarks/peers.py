"""An exchange between real peers on loopback, beside bare encrypted sockets that carry the same payloads."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import tomli_w
import zmq

from sonata_actors.peers.secret import write_key
from tests.peers.sites import free_ports

COLUMNS = 50
PROTOCOL = {"name": "sonata", "surrogate": "linear", "tau": 4, "step": 0.001, "mixing_rounds": 5}


def ours(peers, rounds):
    """On a ring. The seconds of an exchange, with the rounds' other work in them, and the greatest memory in MB."""
    with tempfile.TemporaryDirectory() as temporary:
        folder, roster, started = Path(temporary), [], []
        for number, port in enumerate(free_ports(peers)):
            table = np.random.default_rng(number).normal(size=(20, COLUMNS + 1))
            np.savetxt(folder / f"{number}.csv", table, delimiter=",")
            key = write_key(folder / f"{number}.key")
            roster.append({"name": str(number), "address": f"127.0.0.1:{port}", "key": key})
        keys = {"network": {"kind": "ring"}, "protocol": PROTOCOL, "stop": {"error": 0, "rounds": rounds}}
        (folder / "study.toml").write_text(tomli_w.dumps(keys | {"peers": roster}))
        for number in range(peers):
            own = ["--key", folder / f"{number}.key", "--data", folder / f"{number}.csv", "--out", folder / str(number)]
            command = [sys.executable, "-m", "sonata_actors", "peer", folder / "study.toml", *own]
            started.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        memory = max(os.wait4(process.pid, 0)[2].ru_maxrss for process in started) / 1000
        summaries = [json.loads((folder / f"{number}/summary.json").read_text()) for number in range(peers)]
    return np.median([one["wall_seconds"] / one["exchanges"] for one in summaries]), memory


def bare_peer(number, ports, pairs, exchanges):
    context, senders = zmq.Context(), []
    listener = context.socket(zmq.PULL)
    listener.curve_secretkey, listener.curve_server = pairs[number][1], True
    listener.bind(f"tcp://127.0.0.1:{ports[number]}")
    for other in ((number - 1) % len(ports), (number + 1) % len(ports)):
        senders.append(sender := context.socket(zmq.PUSH))
        sender.curve_serverkey, (sender.curve_publickey, sender.curve_secretkey) = pairs[other][0], pairs[number]
        sender.connect(f"tcp://127.0.0.1:{ports[other]}")
    payload, warm_up = bytes(8 * (COLUMNS + 2)), 100
    for exchange in range(warm_up + exchanges):
        if exchange == warm_up:
            began = time.perf_counter()
        for sender in senders:
            sender.send(payload)
        for _ in senders:
            listener.recv()
    seconds = (time.perf_counter() - began) / exchanges
    context.destroy(linger=2000)
    return seconds


def bare(peers, exchanges):
    ports, pairs = free_ports(peers), [zmq.curve_keypair() for _ in range(peers)]
    with ProcessPoolExecutor(peers, get_context("fork")) as pool:
        running = [pool.submit(bare_peer, number, ports, pairs, exchanges) for number in range(peers)]
        return np.median([each.result() for each in running])


def measure():
    for peers, rounds in ((4, 600), (16, 150)):
        (mine, _), theirs = ours(peers, rounds), bare(peers, 10 * rounds)
        measured = f"{mine / theirs:.1f}× ({1000 * mine:.2f} ms against {1000 * theirs:.2f} ms)"
        yield f"An exchange among {peers} peers, over bare encrypted sockets", "at most 2×", measured
    (_, memory), (_, later) = ours(2, 600), ours(2, 6000)
    yield "A peer's memory after 600 rounds, and after 6,000", "no growth", f"{memory:.0f} MB; {later:.0f} MB"
