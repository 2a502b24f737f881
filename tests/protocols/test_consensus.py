import networkx as nx
import numpy as np
import pytest

import sonata_actors as sa
from tests.helpers import on_both_engines, scenario

VALUES = [3, 1, 4, 1, 5]
LOPSIDED = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (0, 3)])


def consensus(protocol, graph, engine="actors", **faults):
    problem = sa.Problem.from_values(VALUES)
    return sa.Simulation(problem, sa.Network(graph), protocol, engine=engine, faults=sa.Faults(**faults)).run(
        error=1e-10
    )


@on_both_engines
def test_average_finds_the_mean_on_an_undirected_graph(engine):
    result = consensus(sa.Average(), nx.path_graph(5), engine, dropout=0.2)
    assert result.warnings == []
    np.testing.assert_allclose(result.state["x"], 2.8, atol=1e-9)


@on_both_engines
def test_average_warns_and_settles_on_the_perron_weighted_mean(engine):
    result = consensus(sa.Average(), LOPSIDED, engine)
    assert result.status == "stalled"
    assert "not doubly stochastic" in result.cause
    weights = nx.to_numpy_array(LOPSIDED, nodelist=range(5)).T + np.eye(5)
    limit = np.linalg.matrix_power(weights / weights.sum(axis=1, keepdims=True), 500) @ VALUES
    np.testing.assert_allclose(result.state["x"][:, 0], limit, atol=1e-8)


def test_average_does_not_warn_on_a_balanced_directed_graph():
    result = consensus(sa.Average(), nx.cycle_graph(5, nx.DiGraph))
    assert (result.status, result.warnings) == ("converged", [])


@on_both_engines
@pytest.mark.parametrize("loss", [0, 0.3])
def test_push_sum_finds_the_mean_on_a_directed_graph(engine, loss):
    np.testing.assert_allclose(consensus(sa.PushSum(), LOPSIDED, engine, message_loss=loss).state["x"], 2.8, atol=1e-9)


def test_values_may_be_vectors_and_sonata_averages_them_too():
    result = scenario(data__values=[[0, 2], [2, 4], [7, 0]]).run(error=1e-10)
    assert result.model["coefficients"] == pytest.approx({"1": 3, "2": 2})


def test_consensus_on_a_regression_is_refused():
    with pytest.raises(sa.InputError, match=r"data\.values"):
        scenario(protocol__name="push-sum")
