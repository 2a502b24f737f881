import csv

import numpy as np
import pytest

import sonata_actors as sa
from sonata_actors.experiments.paper.experiments import EXPERIMENTS
from sonata_actors.experiments.paper.instances import graph, ridge, rounds_needed
from sonata_actors.problem.data.samples import Synthetic
from tests.helpers import cli, cli_json

# An independent implementation's medians over 11 seeds, at step 1: (what is varied, linear, local).
INDEPENDENT = {
    "s1, s2": ([10, 20, 50, 100], [70, 121, 330, 697], [26, 28, 66, 136]),
    "s4, s5": ([10, 30, 100, 300, 1000], [52, 43, 40, 39, 38], [174, 79, 37, 24, 19]),
    "l-vs-f": ([10, 30, 100, 1000, 10_000], [1086, 912, 853, 823, 816], [2829, 1375, 612, 163, 59]),
}


@pytest.mark.parametrize(
    ("setting", "point"), [(name, n) for name, table in INDEPENDENT.items() for n in range(len(table[0]))]
)
@pytest.mark.slow
def test_rounds_come_within_a_third_of_an_independent_implementations(setting, point):
    value, *expected = (column[point] for column in INDEPENDENT[setting])
    rounds = []
    for seed in range(11):
        spectrum = {"s1, s2": (1, 1000), "s4, s5": (1, 5), "l-vs-f": (1, 100)}[setting]
        problem = ridge(1000, spectrum, seed, kappa=value) if setting == "s1, s2" else ridge(value, spectrum, seed)
        network = graph(seed, 0.9 if setting == "l-vs-f" else 0.5)
        rounds.append(
            [rounds_needed(problem, network, sa.Sonata(surrogate=name, step=1)) for name in ("linear", "local")]
        )
    assert np.median(rounds, axis=0) == pytest.approx(expected, rel=1 / 3)


def test_condensed_rows_give_costs_with_the_same_distribution():
    def moments(condensed):
        data = Synthetic(rows=12, features=2, eigenvalues=(1, 3), noise=2).draw(20_000, 0, condensed=condensed)
        rows = np.c_[data.features, data.target].reshape(20_000, -1, 3)
        grams = rows.mT @ rows / rows.shape[1]
        return np.r_[np.linalg.eigvalsh(grams).mean(axis=0), grams.std(axis=0).ravel()]

    np.testing.assert_allclose(moments(True), moments(False), rtol=0.03)


@pytest.mark.parametrize("name", ["s1", "example-1", "example-2"])
@pytest.mark.slow
def test_slopes_are_those_the_paper_predicts(name, tmp_path):
    for found in cli_json("paper", name, "--quick", "--out", tmp_path):
        assert found["fitted_slope"] == pytest.approx(found["predicted_slope"], abs=0.15)


@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if name not in ("s1", "example-1", "example-2")])
@pytest.mark.slow
def test_each_experiment_writes_its_table_and_figure(name, tmp_path):
    found = cli_json("paper", name, "--quick", "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / f"{name}.csv").read_text(encoding="utf-8").splitlines()))
    x, y = np.log([[float(row[axis]) for row in rows[:3]] for axis in "xy"])
    assert found[0]["fitted_slope"] == pytest.approx(np.polyfit(x, y, 1)[0])
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in cli("paper", name, "--out", tmp_path).stderr
