"""A user's protocol: loading it, checking it, and what its mistakes look like."""

import asyncio
import inspect
from dataclasses import dataclass, field

import numpy as np
import pytest

import sonata_actors as sa
from tests.helpers import assert_same_state, cli, cli_json, on_both_engines, scenario, sets, small

PUSH_GRADIENT = """
from __future__ import annotations
from dataclasses import dataclass

@dataclass(frozen=True)
class PushGradient:
    step: float = 0.05
    stackable = True

    def start(self, me):
        return {"x": me.x0, "phi": 1.0}

    async def round(self, state, me, net):
        half = state["x"] - self.step * me.cost.gradient(state["x"])
        mass, phi = await net.push(state["phi"] * half, state["phi"])
        return {"x": mass / phi, "phi": phi}
"""
SHORT = sets("stop.error=0", "stop.rounds=30")


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(PUSH_GRADIENT)
    return tmp_path / "mine.py"


def test_a_protocol_in_a_file_runs_on_both_engines_and_resumes(mine):
    keys = [*SHORT, *sets("protocol.name=mine.py:PushGradient", "protocol.step=0.02", "faults.dropout=0.1"), "--state"]
    actors, stacked = (
        cli_json("run", *keys, *sets(f"engine.name={name}"), "--out", name) for name in ("actors", "stacked")
    )
    assert actors["protocol"] == {"name": "PushGradient", "step": 0.02}
    assert_same_state(actors["state"], stacked["state"], 1e-10)
    assert cli_json("resume", "actors", *sets("stop.rounds=31"))["rounds"] == 31
    sa.check_protocol("mine.py:PushGradient")


def test_its_fields_are_swept_beside_the_built_ins(mine):
    vary = ["--vary", "protocol.name=mine.py:PushGradient,push-diging", "--vary", "protocol.step=0.01,0.02"]
    found = cli_json("sweep", *SHORT, *vary, "--jobs", 2)
    assert [(each["protocol"]["name"], each["status"]) for each in found] == [("PushGradient", "completed")] * 2 + [
        ("push-diging", "completed")
    ] * 2
    assert [each["protocol"]["step"] for each in found] == [0.01, 0.02] * 2


def test_a_protocol_in_a_module_and_an_edited_file(mine):
    (mine.parent / "my_methods").mkdir()
    (mine.parent / "my_methods/push.py").write_text(PUSH_GRADIENT)
    assert (
        sa.make_protocol("my_methods.push:PushGradient").step == sa.make_protocol("mine.py:PushGradient").step == 0.05
    )
    mine.write_text(PUSH_GRADIENT.replace("0.05", "0.07"))
    assert sa.make_protocol("mine.py:PushGradient").step == 0.07


def test_naming_another_protocol_drops_the_keys_that_it_lacks(mine):
    (mine.parent / "s.toml").write_text('[protocol]\nsurrogate = "linear"\nstep = 0.03\nmixing_rounds = 2')
    assert scenario("s.toml", protocol__name="mine.py:PushGradient").protocol.step == 0.03
    with pytest.raises(sa.InputError, match=r"unknown key protocol\.surrogate for diging"):
        scenario("s.toml", protocol__name="diging", protocol__surrogate="local")


@pytest.mark.parametrize(
    ("edit", "keys", "message"),
    [
        (("", ""), ["protocol.name=mine.py:Pushgradient"], "did you mean PushGradient?"),
        (("", ""), ["protocol.name=mine.py"], "name its class too"),
        (("", ""), ["protocol.name=other.py:P"], "can't read"),
        (("", ""), ["protocol.name=no.such:P"], "No module named"),
        (("", ""), ["protocol.stpe=1"], "did you mean protocol.step?"),
        (("", ""), ["protocol.step=fast"], "protocol.step: "),
        (("= 0.05", ""), [], "missing 1 required"),
        (("0.05", "0.05)"), [], "mine.py, line 7"),
        (("0.05", "np.pi"), [], "mine.py:7: NameError"),
        (("mass / phi", "mass / psi"), [], "mine.py:16 (`return"),
    ],
)
def test_a_file_that_is_wrong_gets_one_message(mine, edit, keys, message):
    mine.write_text(PUSH_GRADIENT.replace(*edit))
    outcome = cli("run", *sets("protocol.name=mine.py:PushGradient", *keys))
    assert outcome.exit_code == 2
    assert message.removesuffix(": ") in outcome.stderr.splitlines()[-1]


class Base:
    stackable = True

    def start(self, me):
        return {"x": me.x0}


class ForgetsToAwait(Base):
    async def round(self, state, me, net):
        (x,) = net.mix(state["x"])  # here
        return {"x": x}


class DropsTheCall(Base):
    async def round(self, state, me, net):
        net.push(state["x"])  # here
        await net.push(state["x"])
        return state


class ReturnsNoX(Base):
    async def round(self, state, me, net):  # here
        return {"estimate": state["x"]}


class KeepsTheTuple(Base):
    async def round(self, state, me, net):  # here
        return {"x": await net.mix(state["x"])}


class ChangesWhatItReceives(Base):
    async def round(self, state, me, net):
        (x,) = await net.mix(state["x"])
        x += 1  # here
        return {"x": x}


class NotAsync(Base):
    def round(self, state, me, net):  # here
        return state


class SendsToAStranger(Base):
    async def round(self, state, me, net):
        await net.exchange({(me.index + 3) % 6: 1})  # here
        return state


class ChangesAPayload(Base):
    async def round(self, state, me, net):
        for theirs in (await net.exchange(dict.fromkeys(net.out_neighbors, state["x"]))).values():
            theirs *= 2  # here
        return state


class SkipsAnExchange(Base):
    async def round(self, state, me, net):
        if me.index != 2:
            await net.exchange({})  # here
        return state


class MixesWhereOthersPush(Base):
    async def round(self, state, me, net):
        await (net.mix if me.index == 3 else net.push)(state["x"])  # here
        return state


class CallsTwiceAtOnce(Base):
    async def round(self, state, me, net):
        await asyncio.gather(net.push(1.0), net.push(2.0))  # here
        return state


def expect_blame(kind, engine, message):
    lines, first = inspect.getsourcelines(kind)
    line = first + next(number for number, text in enumerate(lines) if "# here" in text)
    with pytest.raises(sa.ProtocolError, match=message) as raised:
        small(kind(), "ring", engine=engine).step()
    assert f"{__file__}:{line}" in str(raised.value)


@on_both_engines
@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (ForgetsToAwait, r"not awaited; write `await net.mix"),
        (DropsTheCall, "not awaited"),
        (ReturnsNoX, 'has no "x"'),
        (KeepsTheTuple, "return a tuple"),
        (ChangesWhatItReceives, "can't be changed"),
        (NotAsync, "async def"),
        (CallsTwiceAtOnce, "not awaited"),
    ],
)
def test_a_mistake_points_at_its_own_line(kind, message, engine):
    expect_blame(kind, engine, message)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (SendsToAStranger, r"agent 0 .* sent to 3, which is not a neighbour.*\[1, 5\]"),
        (ChangesAPayload, "can't be changed"),
        (SkipsAnExchange, "agent 2 finished after 0 exchanges, but agent 1 waits in exchange 0 .* for agent 2"),
        (MixesWhereOthersPush, "net.mix .* for agent 3, but net.push"),
    ],
)
def test_a_mistake_among_actors_points_at_its_own_line(kind, message):
    expect_blame(kind, "actors", message)


class Unseeded(Base):
    async def round(self, state, me, net):
        return {"x": state["x"] + np.random.default_rng().random()}


@dataclass(frozen=True)
class RemembersOnSelf(Base):
    seen: dict = field(default_factory=dict)
    stackable = False

    async def round(self, state, me, net):
        self.seen[me.index] = self.seen.get(me.index, 0) + 1
        return {"x": state["x"] + self.seen[me.index]}


class RemembersOnMe(Base):
    async def round(self, state, me, net):
        me.before, before = state["x"], getattr(me, "before", me.x0)
        return {"x": state["x"] + before + 1}


class ReducesOverAgents(Base):
    async def round(self, state, me, net):
        gradient = me.cost.gradient(state["x"])
        return {"x": state["x"] - gradient / np.linalg.norm(gradient)}


class ForgetsKeepdims(Base):
    async def round(self, state, me, net):
        gradient = me.cost.gradient(state["x"])
        size = np.linalg.norm(gradient, axis=-1)
        return {"x": state["x"] - gradient / (size if size.size == gradient.shape[-1] else size[..., None])}


class Dice(Base):
    async def round(self, state, me, net):
        return {"x": state["x"] + me.rng.random()}


class SilentWhenAlone(Base):
    stackable = False

    async def round(self, state, me, net):
        if net.in_degree:
            await net.mix(state["x"])
        return state


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Unseeded, "not repeatable"),
        (RemembersOnSelf, "keeps state outside its state"),
        (RemembersOnMe, "keeps state outside its state"),
        (ReducesOverAgents, "claims to be stackable"),
        (ForgetsKeepdims, "claims to be stackable, but with m = 4 and d = 4"),
        (Dice, "claims to be stackable.*me.rng"),
        (SilentWhenAlone, "out of step"),
    ],
)
def test_check_protocol_names_the_cause(kind, message):
    with pytest.raises(sa.ProtocolError, match=message):
        sa.check_protocol(kind())


class CancelsItself(Base):
    async def round(self, state, me, net):
        raise asyncio.CancelledError  # here


class SendsASet(Base):
    async def round(self, state, me, net):
        await net.exchange({net.out_neighbors[0]: {1, 2}})  # here


class GuessesAName(Base):
    async def round(self, state, me, net):
        return {"x": me.cost.grad(state["x"])}  # here


class ComputesWithTheTuple(Base):
    async def round(self, state, me, net):  # here
        return {"x": await net.mix(state["x"]) - state["x"]}


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (CancelsItself, "CancelledError"),
        (SendsASet, "can't hold a set"),
        (GuessesAName, "did you mean gradient?"),
        (ComputesWithTheTuple, "return a tuple"),
    ],
)
def test_rarer_mistakes_point_at_the_users_line(kind, message):
    expect_blame(kind, "actors", message)


def test_a_key_that_joins_the_stacked_state_during_an_outage_is_refused():
    class Remembers(Base):
        async def round(self, state, me, net):
            return {"x": state["x"] + state.get("before", 1.0), "before": state["x"]}

    with pytest.raises(sa.ProtocolError, match=r"'before' joins the state.*first value"):
        small(Remembers(), engine="stacked", outages=[sa.Outage(agents=[2], start=0, until=3)]).step()


def test_whole_numbers_in_the_state_do_not_overflow_after_a_restore(tmp_path):
    class Shuffles:
        def start(self, me):
            return {"x": me.x0, "k": 1 + me.index}

        async def round(self, state, me, net):
            return {"x": state["x"], "k": state["k"] * 6364136223846793005 % 1000003}

    one, twin = small(Shuffles()), small(Shuffles())
    one.step()
    one.save(tmp_path / "saved")
    twin.restore(tmp_path / "saved")
    assert_same_state(one.run(error=0, rounds=3).state, twin.run(error=0, rounds=3).state)


def test_an_own_surrogate_sees_one_agent_on_every_engine():
    class Clipped:
        def minimize(self, me, around, slope):
            gradients = [me.cost.gradient(around) for _ in range(me.index)]
            return around - (slope + 0 * sum(gradients)) / max(3, np.linalg.norm(slope)) * me.rng.random()

    actors, stacked = (
        small(sa.Sonata(surrogate=Clipped(), step=0.5), engine=engine).run(error=0, rounds=5)
        for engine in ("actors", "stacked")
    )
    assert_same_state(actors.state, stacked.state, 1e-12)
    assert actors.work == stacked.work


def test_loss_is_named_where_a_protocol_has_no_recovery():
    class Averages(Base):
        async def round(self, state, me, net):
            return {"x": (await net.mix(state["x"] - 0.01 * me.cost.gradient(state["x"])))[0]}

    assert "only net.push makes up" in small(Averages(), "ring", message_loss=0.2).run(rounds=30).cause
