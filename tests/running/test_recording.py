"""A replay that is made afterwards, by playing the run again, against one that was recorded as the run went."""

import pickle
from dataclasses import dataclass, field

import pytest

import sonata_actors as sa
from sonata_actors.running.recorder import Recorder
from tests.helpers import JITTER, on_both_engines, small


def eventful(simulation):
    simulation.run(error=0, rounds=3)
    simulation.faults = sa.Faults(message_loss=0.2, delay=JITTER, joins=[{"agents": [2], "round": 9}])
    simulation.step()
    simulation.leave(4)
    simulation.faults = sa.Faults(dropout=0.1, joins=[{"agents": [2], "round": 9}])
    simulation.run(error=0, rounds=7)
    simulation.protocol = sa.Sonata(step=0.1, mixing_rounds=2)
    simulation.run(error=0, rounds=11)
    simulation.protocol = sa.make_protocol("push-pull", step=0.02)
    return simulation.run(error=0, rounds=14)


@on_both_engines
def test_playing_again_gives_the_replay_that_recording_would_have(engine):
    recorded = small(engine=engine)
    recorded.run(error=0, rounds=0, replay=True)
    assert eventful(small(engine=engine)).report() == eventful(recorded).report()


def test_a_checkpoint_keeps_what_it_takes_to_play_the_run_again(tmp_path):
    first, second = small(), small()
    eventful(first)
    first.save(tmp_path / "saved")
    second.restore(tmp_path / "saved")
    assert second.inner.recorder is None
    assert second.run(error=0, rounds=16).report() == first.run(error=0, rounds=16).report()
    assert "gave other numbers" not in second.run(error=0, rounds=16).report()


def test_a_plain_run_records_nothing_and_its_result_is_played_again_only_once(monkeypatch, tmp_path):
    frames, note = [], Recorder.note
    monkeypatch.setattr(Recorder, "note", lambda *arguments: frames.append(1) or note(*arguments))
    simulation = small()
    result = simulation.run(error=0, rounds=5)
    simulation.save(tmp_path / "saved")
    result.plot()
    assert frames == []
    simulation.leave(1)
    simulation.run(error=0, rounds=9)
    assert result.report() == result.report() == pickle.loads(pickle.dumps(result)).report()
    assert len(frames) == 6


@dataclass(frozen=True)
class Fickle:
    """From round 4 on, it does otherwise when it is played a second time."""

    then: object
    played: set = field(default_factory=set)

    def start(self, me):
        return {"x": me.x0}

    async def round(self, state, me, net):
        again = net.round >= 4 and (me.index, net.round) in self.played
        self.played.add((me.index, net.round))
        return {"x": state["x"] + (self.then() if again else 1)}


@pytest.mark.parametrize("then", [lambda: 2, lambda: 1 / 0])
def test_where_a_run_does_not_repeat_its_replay_says_so_and_shows_only_what_happened(then):
    result = small(Fickle(then)).run(error=0, rounds=8)
    with pytest.warns(UserWarning, match=r"use run\(replay=True\)"):
        assert "from round 5 that gave other numbers" in result.report()
    frames = result.recording.trace.kept
    assert [frame.round for frame in frames] == [frame.x[0, 0] for frame in frames] == [0, 1, 2, 3, 4, 8]


def test_a_last_round_that_diverged_must_repeat_too():
    class Once(Fickle):
        async def round(self, state, me, net):
            first = net.round == 2 and me.index not in self.played and not self.played.add(me.index)
            return {"x": state["x"] + (float("nan") if first else 1)}

    result = small(Once(None)).run(error=0, rounds=8)
    with pytest.warns(UserWarning, match="from round 3 that gave other numbers"):
        result.report()


def test_a_run_that_is_recorded_as_it_goes_need_not_repeat():
    result = small(Fickle(lambda: 2)).run(error=0, rounds=8, replay=True)
    assert [frame.x[0, 0] for frame in result.recording.trace.kept] == list(range(9))


def test_a_result_is_pickled_without_the_users_protocol():
    class Local(sa.Sonata):
        pass

    result = small(Local(step=0.3)).run(error=0, rounds=3)
    assert pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result)))).report() == result.report()


def test_a_checkpoint_holds_the_trace_where_a_restored_run_would_lack_an_earlier_rule(tmp_path):
    first, second = small(), small()
    first.faults = sa.Faults(rule=lambda round, exchange, sender, receiver: None if sender == 0 else 0.0)
    first.run(error=0, rounds=3)
    first.faults = None
    first.save(tmp_path / "saved")
    second.restore(tmp_path / "saved")
    assert [frame.round for frame in second.run(error=0, rounds=5).recording.trace.kept] == list(range(6))
