"""What a checkpoint holds: `save` lists every stored field, and `restore` puts each back.

The keys are part of the format, so they keep their spelling where the code has another name, as "motion" does.
"""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sonata_actors.engines.engine import Counts, sums_as_lists, sums_from_lists
from sonata_actors.engines.states import decode_exactly, encode_exactly
from sonata_actors.errors import InputError
from sonata_actors.network.conditions import Conditions, Membership
from sonata_actors.network.faults import Faults
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols import BUILT_IN, describe
from sonata_actors.protocols.sonata import Sonata
from sonata_actors.readers.links.measurements import with_faults
from sonata_actors.records.history import History
from sonata_actors.records.trace import Frame, Trace
from sonata_actors.records.versions import LIBRARIES, versions
from sonata_actors.running.run import Run
from sonata_actors.running.stopping import StallDetector
from sonata_actors.scenario.protocols import code_fingerprint, make_protocol
from sonata_actors.settings import plain
from sonata_actors.storage import draws, fingerprints
from sonata_actors.storage.checkpoint_file import read_checkpoint, write_checkpoint
from sonata_actors.storage.migrations import uncounted


def save(run: Run, path: Path) -> None:
    conditions = run.conditions
    if not run.consistent:
        raise InputError(f"the last round was cut off half way, so {path} is left as it was")
    contents = {
        "versions": versions(),
        **draws.of(run.problem.whole, conditions.network),
        "problem": fingerprints.of_problem(run.problem.whole),
        "network": fingerprints.of_network(conditions.network, run.totals.rounds),
        "code": code_fingerprint(type(run.protocol)),
        "protocol": describe(run.protocol),
        "first_protocol": describe(run.first_protocol),
        "seed": conditions.seed,
        "first_faults": fingerprints.of_faults(run.first_faults),
        "last_faults": fingerprints.of_faults(conditions.faults),
        "measured": fingerprints.of_measurements(conditions),
        "faults": _stored_faults(conditions.faults),
        "cuts": sorted(conditions.cuts),
        "members": _stored_members(conditions),
        "restarted_at": run.x0,
        "state": run.engine.states(),
        "under_way": encode_exactly(run.engine.under_way),
        "recovering": run.recovering,
        "sums": sums_as_lists(run.engine.sums()),
        "totals": dataclasses.asdict(run.totals),
        "history": run.history.columns(),
        "motion": dataclasses.asdict(run.stall_detector),
        "trace": _stored_trace(run.trace.copy(run.details)),
        "wall_seconds": run.wall_seconds,
        "warnings": run.warnings,
    }
    write_checkpoint(path, contents)


def restore(run: Run, path: Path, filled_in: tuple[str, ...]) -> Run:
    """A run like this one that stands where the checkpoint does.

    `filled_in` names the protocol's settings that the planner chose. They are the checkpoint's.
    """
    saved = read_checkpoint(path)
    problem = draws.problem_as_stored(run.problem.whole, saved)
    first_protocol = _protocol_as_stored(run.first_protocol, saved.get("first_protocol", saved["protocol"]), filled_in)
    if fingerprints.alike(describe(first_protocol), saved.get("first_protocol", saved["protocol"])):
        protocol = _as_set_later(first_protocol, run.protocol, saved["protocol"])
    else:
        protocol = _protocol_as_stored(run.protocol, saved["protocol"], filled_in)
    conditions, network = run.conditions, draws.network_as_stored(run.conditions.network, saved)
    if "compression.rate" in filled_in and "compression" in saved["network"]:
        network = network.with_rate(saved["network"]["compression"]["rate"])
    if network is not conditions.network:
        conditions = with_faults(dataclasses.replace(conditions, network=network), conditions.faults)[0]
    if difference := _difference(saved, problem, protocol, conditions, run.first_faults):
        raise InputError(f"{path} was made with {difference}")
    conditions = _with_stored_faults(
        conditions, saved["faults"], saved["last_faults"], saved["cuts"], saved.get("members")
    )
    if fingerprints.of_measurements(conditions) != saved["measured"]:
        raise InputError(f"{path} was made with other measurements: a file named in the faults has changed since")

    restored = Run(problem, protocol, conditions, run.keys, saved.get("restarted_at"))
    totals = Counts(**uncounted(saved, problem.total_rows / problem.agents) | saved["totals"])
    under_way = decode_exactly(saved["under_way"]) if "under_way" in saved else None
    restored.load(saved["state"], sums_from_lists(saved["sums"]), totals, History(saved["history"]), under_way)
    restored.first_faults, restored.recovering = run.first_faults, saved["recovering"]
    restored.first_protocol = first_protocol
    restored.stall_detector = StallDetector(**saved["motion"])
    restored.trace = _restored_trace(saved["trace"], restored.conditions)
    restored.wall_seconds = saved["wall_seconds"]
    restored.warnings = list(dict.fromkeys([*saved["warnings"], *_warnings(saved, restored)]))
    return restored


def _as_set_later(first: Any, present: Any, stored: dict[str, Any]) -> Any:
    """The protocol that the stored run had come to, if a file can hold all that sets it apart from ours."""
    for ours in (first, present):
        if fingerprints.alike(describe(ours), stored):
            return ours
    for ours in (present, first):
        if (described := describe(ours))["name"] == stored["name"]:
            differing = {name for name in described | stored if described.get(name) != stored.get(name)}
            if all(isinstance(getattr(ours, name, ()), int | float | str | None) for name in differing):
                return dataclasses.replace(ours, **{name: stored.get(name) for name in differing})
    fields = {key: value for key, value in stored.items() if key != "name"}
    return make_protocol(stored["name"], **fields) if stored["name"] in BUILT_IN else present


def _protocol_as_stored(protocol: Any, stored: dict[str, Any], filled_in: tuple[str, ...]) -> Any:
    if isinstance(protocol, Sonata):
        stored.setdefault("damping", False)  # The first release had none.
    if "name" in filled_in and stored["name"] in ("sonata", "sonata-momentum"):
        return make_protocol(stored["name"], **{key: value for key, value in stored.items() if key != "name"})
    if stored["name"] != describe(protocol)["name"]:
        return protocol
    simple = [name for name in filled_in if name in stored and isinstance(getattr(protocol, name), int | float | str)]
    return dataclasses.replace(protocol, **{name: stored[name] for name in simple}) if simple else protocol


def _difference(
    saved: dict[str, Any], problem: Problem, protocol: Any, conditions: Conditions, first_faults: Faults
) -> str | None:
    """The first thing in which the checkpoint's simulation differs from this one, and what to do about it."""
    faults, network = [fingerprints.of_faults(each) for each in (first_faults, conditions.faults)], conditions.network
    fingerprint, fit, origin = fingerprints.of_problem(problem), problem.fit, problem.costs.origin
    generated = bool(origin and origin.target and not origin.digest)
    differences = [  # Each with whether a library's upgrade can bring it about.
        ("another seed", conditions.seed != saved["seed"], False),
        ("other data: the data has changed since", not fingerprints.same_data(fingerprint, saved["problem"]), False),
        (
            "another problem: its data, split, loss or penalties differ",
            not fingerprints.same_problem(fingerprint, saved["problem"]),
            generated or bool(fit and fit.drawn_by and not saved["split"]),
        ),
        (
            "another network",
            not fingerprints.alike(fingerprints.of_network(network, saved["totals"]["rounds"]), saved["network"]),
            bool(network.drawn_by and not saved["graph"]),
        ),
        (
            f"another protocol: {saved['protocol']}",
            not fingerprints.alike(describe(protocol), saved["protocol"]),
            False,
        ),
        ("other faults", saved["first_faults"] not in faults and saved["last_faults"] not in faults, False),
        (
            "a `rule` among its faults, which a file can't hold",
            "rule" in saved["faults"] and not conditions.faults.rule,
            False,
        ),
    ]
    for difference, found, drawn in differences:
        if found:
            same_way = "it restores only into a simulation built the same way, though `stop` and `engine` may change"
            return f"{difference}; {same_way}{_upgrade(saved['versions']) if drawn else ''}"
    return None


def _upgrade(then: dict[str, str]) -> str:
    start = ". If you changed nothing, the cause is an upgrade: a library now draws other random numbers from the seed"
    if not then:
        return f"{start}. Install the NumPy and networkx that the run was made with; its format did not record them"
    now = versions()
    if not (changed := [name for name in LIBRARIES if then[name] != now[name]]):
        return ""
    here, pins = (
        ", ".join(f"{name} {now[name]}" for name in changed),
        " ".join(f"{name}=={then[name]}" for name in changed),
    )
    return f"{start}. This is {here}; to carry on, run: pip install {pins}"


def _warnings(saved: dict[str, Any], run: Run) -> Iterator[str]:
    fit = run.problem.fit
    if saved["code"] and code_fingerprint(type(run.protocol)) not in (saved["code"], None):
        yield f"the protocol's file was edited after round {run.totals.rounds:,}, and the run goes on with the new code"
    if fit and fit.scaling.always_centre:
        yield (
            "this run was begun by release 0.1.0, which centred the columns although there is no intercept, and so "
            "fitted one after all; it carries on as it was. For a model through the origin, start a new run"
        )


def _stored_faults(faults: Faults) -> Any:
    return plain(faults, lambda file: str(file.absolute()))


def _stored_members(conditions: Conditions) -> list[Any]:
    return [sorted(conditions.away), conditions.membership.since]


def _with_stored_faults(
    conditions: Conditions, faults: dict[str, Any], fingerprint: Any, cuts: list[int], members: list[Any] | None = None
) -> Conditions:
    """With stored faults, cuts and members. Faults that are the same are kept, since their files may have moved."""
    if fingerprint != fingerprints.of_faults(conditions.faults):
        conditions = with_faults(conditions, faults | {"rule": conditions.faults.rule if "rule" in faults else None})[0]
    away, since = members or ((), 0)
    return dataclasses.replace(conditions, cuts=frozenset(cuts), changed=Membership(frozenset(away), since))


def _stored_trace(trace: Trace) -> dict[str, Any]:
    stored = [
        [_stored_faults(each.faults), fingerprints.of_faults(each.faults), sorted(each.cuts), _stored_members(each)]
        for each in trace.conditions
    ]
    return {"agents": trace.agents, "eras": stored, "frames": list(map(list, trace.kept)), "stride": trace.spacing}


def _restored_trace(stored: dict[str, Any], conditions: Conditions) -> Trace:
    every = [_with_stored_faults(conditions, *each) for each in stored["eras"]]
    last = every[-1]
    if all(getattr(last, name) == getattr(conditions, name) for name in ("faults", "cuts", "membership")):
        every[-1] = conditions  # The run goes on under them, which is no change.
    return Trace(stored["agents"], every, [Frame(*frame) for frame in stored["frames"]], stored["stride"])
