"""`Problem.allocation`, against cvxpy and against allocations that have a closed form."""

import json
import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import sonata_actors as sa


@dataclass
class Fuel:
    """½ pᵀQp + b·p."""

    Q: np.ndarray
    b: np.ndarray

    def value(self, p):
        return p @ self.Q @ p / 2 + self.b @ p

    def gradient(self, p):
        return self.Q @ p + self.b


@dataclass
class Utility:
    weight: float

    def value(self, p):
        return -self.weight * np.log(p).sum()

    def gradient(self, p):
        return -self.weight / p


def fuel(a, b):
    return Fuel(np.array([[a]], float), np.array([b], float))


def by_cvxpy(costs, total, lower, upper, uses=None, sense="=="):
    """The decisions and the price."""
    ps = [cp.Variable(len(cost.b)) for cost in costs]
    supplied = sum(p if uses is None else uses[agent] @ p for agent, p in enumerate(ps))
    balance = {"==": supplied == total, "<=": supplied <= total, ">=": supplied >= total}[sense]
    limits = [p >= low for p, low in zip(ps, lower, strict=True) if low is not None]
    limits += [p <= high for p, high in zip(ps, upper, strict=True) if high is not None]
    objective = sum(cp.quad_form(p, cost.Q) / 2 + cost.b @ p for p, cost in zip(ps, costs, strict=True))
    cp.Problem(cp.Minimize(objective), [balance, *limits]).solve(
        "OSQP", eps_abs=1e-11, eps_rel=1e-11, max_iter=400_000, polishing=True
    )
    return [p.value for p in ps], balance.dual_value * (1 if sense == ">=" else -1)


def drawn(seed):
    random = np.random.default_rng(seed)
    resources, sizes = random.integers(1, 4), random.integers(1, 4, random.integers(4, 8))
    roots = [random.normal(size=(size, size)) for size in sizes]
    costs = [Fuel(root @ root.T + 0.5 * np.eye(len(root)), 3 * random.normal(size=len(root))) for root in roots]
    inside, uses = [random.normal(size=size) for size in sizes], [random.normal(size=(resources, n)) for n in sizes]
    lower, upper = (
        [p + sign * random.uniform(0.1, 2, len(p)) if random.random() < 0.7 else None for p in inside]
        for sign in (-1, 1)
    )
    total = sum(A @ p for A, p in zip(uses, inside, strict=True))
    return costs, {"total": total, "lower": lower, "upper": upper, "uses": uses, "sense": ("==", "<=", ">=")[seed % 3]}


def generators(load, agents=54, seed=0):
    random = np.random.default_rng(seed)
    costs = [fuel(10 ** random.uniform(-2, 0), random.uniform(20, 40)) for _ in range(agents)]
    upper = random.uniform(50, 500, agents)
    return costs, {"total": load * upper.sum(), "lower": np.zeros(agents), "upper": upper}


def simulation(costs, options, kind="ring", protocol=None, **more):
    problem = sa.Problem.allocation(costs, **options)
    return sa.Simulation(problem, sa.Network(kind, agents=problem.agents), protocol, **more)


def assert_equal_to_cvxpy(result, costs, options):
    decisions, price = by_cvxpy(costs, **options)
    assert result.status == "converged", result.cause
    np.testing.assert_allclose(np.concatenate(result.allocation), np.concatenate(decisions), rtol=0, atol=1e-6)
    np.testing.assert_allclose(result.price, price, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))])
def test_allocations_equal_cvxpy(seed):
    costs, options = drawn(seed)
    assert_equal_to_cvxpy(simulation(costs, options).run(error=1e-8, every=10**6), costs, options)


@pytest.mark.parametrize("load", [0.5, 0.97])
@pytest.mark.slow
def test_54_generators_under_loss(load):
    costs, options = generators(load)
    result = simulation(costs, options, "erdos-renyi", "auto", faults=sa.Faults(message_loss=0.1)).run(error=1e-9)
    assert_equal_to_cvxpy(result, costs, options)


@pytest.mark.parametrize(
    "protocol", ["extra", *(pytest.param(name, marks=pytest.mark.slow) for name in ("sonata", "admm"))]
)
def test_other_protocols_are_tuned_for_it(protocol):
    costs, options = generators(0.6, agents=4)
    assert_equal_to_cvxpy(simulation(costs, options, protocol=protocol).run(error=1e-9), costs, options)


def test_utilities_share_a_link_in_proportion_to_their_weights():
    costs = [Utility(weight) for weight in (1, 2, 3, 4)]
    result = simulation(costs, {"total": 5, "lower": 0, "sense": "<="}).run(error=1e-8)
    np.testing.assert_allclose(np.ravel(result.allocation), [0.5, 1, 1.5, 2], rtol=1e-7)
    assert result.price == pytest.approx(-2)


def test_a_total_that_takes_all_the_capacity_is_met_although_no_one_price_is_right():
    costs, options = generators(1.0, agents=5)
    result = simulation(costs, options).run()
    assert result.status == "converged"
    np.testing.assert_allclose(np.ravel(result.allocation), options["upper"], rtol=1e-5)


def test_those_who_stay_meet_the_whole_total_and_a_checkpoint_carries_on(tmp_path):
    costs, options = generators(0.5, agents=6)
    faults = sa.Faults(message_loss=0.1, leaves=[{"agents": [5], "round": 30}])
    first, second = (simulation(costs, options, faults=faults) for _ in range(2))
    first.run(error=0, rounds=40)
    first.save(tmp_path / "run")
    second.restore(tmp_path / "run")
    result, again = first.run(error=1e-9), second.run(error=1e-9)
    decisions, _ = by_cvxpy(costs[:5], options["total"], options["lower"][:5], options["upper"][:5])
    np.testing.assert_allclose(np.ravel(result.allocation), [*np.ravel(decisions), 0], atol=1e-6)
    np.testing.assert_array_equal(again.history["balance"], result.history["balance"])


@pytest.mark.parametrize("seed", [0, 11])
def test_the_history_the_plot_and_the_summary(seed):
    costs, options = drawn(seed)
    result = simulation(costs, options, engine="stacked").run(error=0, rounds=5)
    pairs = list(zip(costs, options["uses"], result.allocation, strict=True))
    np.testing.assert_allclose(result.history["balance"][-1], sum(A @ p for _, A, p in pairs) - options["total"])
    assert result.history["cost"][-1] == pytest.approx(sum(cost.value(p) for cost, _, p in pairs))
    np.testing.assert_allclose(result.history["price"][-1], result.state["x"].mean(axis=0))
    np.testing.assert_allclose(simulation(costs, options).run(error=0, rounds=5).price, result.price, rtol=1e-7)
    assert [axes.get_ylabel() for axes in result.plot().axes[1:]] == ["balance", "price", "cost"]
    assert json.loads(json.dumps(result.summary()))["allocation"] == [p.tolist() for p in result.allocation]
    assert "price 0" in result.report()


def test_a_sweep_takes_it():
    costs, options = generators(0.5, agents=4)
    comparison = sa.sweep(problem=sa.Problem.allocation(costs, **options), vary={"faults.message_loss": [0, 0.2]})
    assert [axes.get_ylabel() for axes in comparison.plot(y="balance").axes] == ["balance"]


@pytest.mark.parametrize("rule", [{"gap": 1e-3}, {"stationarity": 1e-6}, {"by": "agents"}])
def test_no_rule_says_converged_while_the_total_is_unmet(rule):
    costs, options = generators(0.97, agents=6)
    result = simulation(costs, options).run(**rule)
    assert result.status == "converged"
    assert np.sum(result.allocation) == pytest.approx(options["total"], rel=1e-2 if "gap" in rule else 1e-4)


def test_a_linear_cost_is_right_at_a_bound_and_is_named_where_it_sets_the_price():
    costs, limits = [fuel(1, 0), fuel(0, 5), fuel(1, 0)], {"lower": 0, "upper": 10}
    result = simulation(costs, limits | {"total": 26}).run(error=1e-8)
    np.testing.assert_allclose(np.ravel(result.allocation), [8, 10, 8], rtol=1e-7)
    with pytest.raises(sa.InputError, match=r"agent 1 is not strictly convex: at the price 5 .* from 0 to 10"):
        sa.Problem.allocation(costs, total=14, **limits)
    with pytest.raises(sa.InputError, match=r"agent 1 .* not strictly convex"):
        sa.Problem.allocation(costs, total=14)


@dataclass
class Given:
    value: object
    gradient: object


def test_costs_that_are_not_defined_on_their_bounds():
    costs = [Given(lambda p, k=k: p * math.log(p[0]) + k * p, lambda p, k=k: math.log(p[0]) + 1 + k) for k in (0, 1, 2)]
    result = simulation(costs, {"total": 1, "lower": 0, "upper": 1}).run(error=1e-8)
    np.testing.assert_allclose(np.ravel(result.allocation), np.exp([0, -1, -2]) / np.exp([0, -1, -2]).sum(), rtol=1e-6)


def test_bounds_that_are_huge_or_leave_no_choice():
    assert sa.Problem.allocation(THREE, total=6, lower=0, upper=1e20).optimum == pytest.approx([2])
    fixed = [0.1, 0.2, -0.3]
    assert np.ravel(simulation(THREE, {"total": 0, "lower": fixed, "upper": fixed}).run().allocation).tolist() == fixed


def test_resources_in_very_different_units_are_named_as_the_cause():
    costs = [Fuel(np.diag([a, a * 1e-6]), np.array([10, 0.01])) for a in (1, 2, 3)]
    assert "units" in simulation(costs, {"total": [300, 3e5], "lower": 0}).run(rounds=30).cause


VALVE_POINTS = Given(lambda p: p**2 / 20 + 30 * np.sin(p / 5) ** 2, lambda p: p / 10 + 6 * np.sin(0.4 * p))
THREE = [fuel(1, 0)] * 3
PAIRS = [Fuel(np.eye(2), np.zeros(2))] * 3


@pytest.mark.parametrize(
    ("costs", "options", "complaint"),
    [
        (THREE, {"total": 31, "upper": 10, "lower": 1}, "total of 31 can't be met: .* from 3 to 30"),
        (THREE, {"total": 2, "lower": 1, "sense": "<="}, "total of 2 can't be met: .* from 3 to inf"),
        (THREE, {"total": [1, 2], "uses": [[[1], [1]]] * 3}, r"totals \[1, 2\] can't all be met at once"),
        (
            THREE,
            {"total": 3, "lower": [0, 5, 0], "upper": 2},
            "agent 1 has no decision between lower = 5 and upper = 2",
        ),
        (THREE, {"total": 3, "lower": [0, 0]}, "lower needs an entry for each of the 3 agents, but has 2"),
        (
            THREE,
            {"total": 3, "upper": [9, [9, 9], 9]},
            r"upper\[1\] has shape \(2,\), but the decision of agent 1 has 1",
        ),
        (THREE, {"total": [3, 3], "uses": [[[1]]] * 3}, r"uses\[0\] must be a finite matrix with 2 rows"),
        (PAIRS, {"total": 3}, "the cost of agent 0 fails at p = 0, which has 1 number"),
        ([*THREE, VALVE_POINTS], {"total": 250, "lower": 0, "upper": 100}, "agent 3 is not convex"),
        ([Given(lambda p: p**2, lambda p: p)], {"total": 3, "lower": 0}, "agent 0 does not match its value"),
        (THREE, {"total": np.nan}, "total must be numbers"),
        (THREE, {"total": 3, "sense": "<"}, "sense must be"),
        ([fuel(1, 0), 3], {"total": 3}, r"costs\[1\] has no method value\(p\)"),
    ],
)
def test_bad_input_is_refused_before_the_run(costs, options, complaint):
    with pytest.raises(sa.InputError, match=complaint):
        sa.Problem.allocation(costs, **options)


def test_a_departure_that_leaves_too_little_is_refused_before_the_run():
    faults = sa.Faults(leaves=[{"agents": [2], "round": 9}])
    with pytest.raises(sa.InputError, match=r"from round 9, without agent 2.* from 0 to 20"):
        simulation(THREE, {"total": 25, "lower": 0, "upper": 10}, faults=faults)
