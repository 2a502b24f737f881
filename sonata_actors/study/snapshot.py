"""What a checkpoint holds, and the fingerprint that ties it to the simulation it came from."""

import dataclasses
import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from sonata_actors.engines.codec import encode
from sonata_actors.engines.engine import Tally, sums_as_lists, sums_from_lists
from sonata_actors.errors import InputError
from sonata_actors.files.checkpoint import read_checkpoint, write_checkpoint
from sonata_actors.files.measurements import with_faults
from sonata_actors.files.protocols import code_print
from sonata_actors.network.conditions import Conditions
from sonata_actors.network.faults import Faults
from sonata_actors.network.network import Network
from sonata_actors.network.topology import Schedule
from sonata_actors.problem.problem import Problem
from sonata_actors.records.history import History
from sonata_actors.records.trace import Frame, Trace
from sonata_actors.seeds import generator
from sonata_actors.settings import plain
from sonata_actors.study.planning import outline
from sonata_actors.study.run import Run
from sonata_actors.study.stopping import Motion


def save(run: Run, path: Path) -> None:
    conditions = run.conditions
    if not run.whole:
        raise InputError(f"the last round was cut off half way, so {path} is left as it was")
    contents = {
        "problem": _problem_print(run.problem),
        "network": _network_print(conditions.network, run.totals.rounds),
        "code": code_print(type(run.protocol)),
        "protocol": outline(run.protocol),
        "seed": conditions.seed,
        "first_faults": _faults_print(run.first_faults),
        "last_faults": _faults_print(conditions.faults),
        "measured": _measured_print(conditions),
        "faults": _stored_faults(conditions.faults),
        "cuts": sorted(conditions.cuts),
        "state": run.state,
        "recovering": run.recovering,
        "sums": sums_as_lists(run.engine.sums()),
        "totals": dataclasses.asdict(run.totals),
        "history": run.history.columns(),
        "motion": dataclasses.asdict(run.motion),
        "trace": _stored_trace(run.trace.copy()),
        "wall_seconds": run.wall_seconds,
        "warnings": run.warnings,
    }
    write_checkpoint(path, contents)


def restore(run: Run, path: Path, automatic: tuple[str, ...]) -> Run:
    """A run like this one that stands where the checkpoint does. Tuned settings are the checkpoint's."""
    saved, conditions = read_checkpoint(path), run.conditions
    protocol: Any = run.protocol
    if automatic and saved["protocol"]["name"] == outline(protocol)["name"]:
        protocol = dataclasses.replace(protocol, **{name: saved["protocol"][name] for name in automatic})
    ours = [_faults_print(run.first_faults), _faults_print(conditions.faults)]
    problem = _problem_print(run.problem)
    differences = {
        "other data: the data has changed since": problem["data"] != saved["problem"]["data"],
        "another seed": conditions.seed != saved["seed"],
        "another problem: its data, split, loss or penalties differ": not _alike(problem, saved["problem"]),
        "another network": not _alike(_network_print(conditions.network, saved["totals"]["rounds"]), saved["network"]),
        f"another protocol: {saved['protocol']}": not _alike(outline(protocol), saved["protocol"]),
        "other faults": saved["first_faults"] not in ours and saved["last_faults"] not in ours,
        "a `rule` among its faults, which a file can't hold": "rule" in saved["faults"] and not conditions.faults.rule,
    }
    for difference, found in differences.items():
        if found:
            raise InputError(
                f"{path} was made with {difference}; it restores only into a simulation built the same way, "
                "though `stop` and `engine` may change"
            )

    conditions = _under(conditions, saved["faults"], saved["last_faults"], saved["cuts"])
    if _measured_print(conditions) != saved["measured"]:
        raise InputError(f"{path} was made with other measurements: a file named in the faults has changed since")
    twin = Run(run.problem, protocol, conditions, run.keys)
    sums = sums_from_lists(saved["sums"])
    twin.take_over(saved["state"], sums, Tally(**saved["totals"]), History(saved["history"]))
    twin.first_faults, twin.recovering, twin.motion = run.first_faults, saved["recovering"], Motion(**saved["motion"])
    twin.trace = _restored_trace(saved["trace"], twin.conditions)
    twin.wall_seconds, twin.warnings = saved["wall_seconds"], saved["warnings"]
    if saved["code"] and code_print(type(protocol)) not in (saved["code"], None):
        twin.warnings.append(
            f"the protocol's file was edited after round {twin.totals.rounds:,}, and the run goes on with the new code"
        )
    return twin


def _stored_faults(faults: Faults) -> Any:
    return plain(faults, lambda file: str(file.absolute()))


def _under(conditions: Conditions, faults: dict[str, Any], fingerprint: Any, cuts: list[int]) -> Conditions:
    """With stored faults and cuts. Faults that are the same are kept, since their files may have moved."""
    if fingerprint != _faults_print(conditions.faults):
        conditions = with_faults(conditions, faults | {"rule": conditions.faults.rule if "rule" in faults else None})[0]
    return dataclasses.replace(conditions, cuts=frozenset(cuts))


def _stored_trace(trace: Trace) -> dict[str, Any]:
    eras = [[_stored_faults(era.faults), _faults_print(era.faults), sorted(era.cuts)] for era in trace.eras]
    return {"agents": trace.agents, "eras": eras, "frames": list(map(list, trace.kept)), "stride": trace.stride}


def _restored_trace(stored: dict[str, Any], conditions: Conditions) -> Trace:
    eras = [_under(conditions, *era) for era in stored["eras"]]
    return Trace(stored["agents"], eras, [Frame(*frame) for frame in stored["frames"]], stored["stride"])


def _problem_print(problem: Problem) -> dict[str, Any]:
    """A file's rows are hashed. Costs are probed, so that the user's own count too, and rounding doesn't."""
    origin, random = problem.shares.origin, generator(0, "fingerprint")
    size = problem.x0.shape[1]
    probe, direction = problem.x0 / 2 + problem.optimum / 2, random.random(size)
    return {
        "data": origin.digest if origin else "",
        "objective": plain(origin.objective) if origin else {},
        "start": problem.x0 @ direction,
        "optimum": problem.optimum,
        "gradients": np.abs(problem.shares.stacked.gradient(probe + 1e-3 * direction)) @ direction,
        "prox": problem.penalty.prox(problem.optimum + random.standard_normal(size), 1.0),
    }


def _network_print(network: Network, round: int) -> dict[str, Any]:
    topology = network.topology
    parts = (
        [topology.slots, topology.keys]
        if isinstance(topology, Schedule)
        else [topology.links(n).keys for n in (*range(4), *range(round, round + 4))]
    )
    digest = hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in parts)).hexdigest()
    weights = network.slot(0).push.on_links
    return {
        "links": [network.agents, network.directed, topology.period or 0, digest],
        "weights": [network.weighting, float(weights @ generator(0, "fingerprint").random(len(weights)))],
        "recovery": network.recovery,
    }


def _faults_print(faults: Faults) -> Any:
    """Without the names of files, which may move. Their contents are hashed."""
    return plain(faults, lambda file: "")


def _measured_print(conditions: Conditions) -> str:
    return hashlib.sha256(encode(list(conditions.measured))).hexdigest()


def _alike(ours: Any, theirs: Any) -> bool:
    """Equal, but for the last digits of computed numbers, which differ between machines."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return ours.keys() == theirs.keys() and all(_alike(ours[key], theirs[key]) for key in ours)
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_alike, ours, theirs))
    if isinstance(ours, np.ndarray | float) and isinstance(theirs, np.ndarray | float):
        if np.shape(ours) != np.shape(theirs):
            return False
        return bool(np.allclose(ours, theirs, rtol=0, atol=1e-9 * np.abs(ours).max() + 1e-14, equal_nan=True))
    return bool(ours == theirs)
