import pytest

from sonata_actors.experiments.sweep.one_run import Runner


@pytest.fixture
def runs(monkeypatch):
    """The scenarios that a sweep really ran."""
    made, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda runner, scenario: made.append(scenario) or run(runner, scenario))
    return made
