"""The scripts in demos/ run and their assertions hold, and each exercise's check tells right answers from wrong."""

import contextlib
import inspect
import io
import os
import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import jupytext
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

from tests.helpers import ROOT

DEMOS = ROOT / "demos"
LESSONS = {int(path.name.split("_")[1]): path for path in DEMOS.glob("lesson_*.py")}
EXAMPLES = [DEMOS / f"{name}.py" for name in ("dispatch", "neural_network", "three_sites")]
EXAMPLES += sorted(DEMOS.glob("variants/*.py"))


async def tracking_in_two_mixes(self, state, me, net):
    (x,) = await net.mix(state["x"] - self.step * state["y"])
    g = me.cost.gradient(x)
    (y,) = await net.mix(state["y"] + g - state["g"])
    return {"x": x, "y": y, "g": g}


async def diging_in_two_mixes(self, state, me, net):
    (x,), (y,) = await net.mix(state["x"]), await net.mix(state["y"])
    x = x - self.step * state["y"]
    g = me.cost.gradient(x)
    return {"x": x, "y": y + g - state["g"], "g": g}


async def plain_averaging(self, state, me, net):
    (x,) = await net.mix(state["x"])
    return state | {"x": x}


# For each lesson and exercise, mistakes that a student might make.
MISTAKES = {
    1: {
        "metropolis": [lambda graph: (a := nx.to_numpy_array(graph) + np.eye(len(graph))) / a.sum(axis=1)[:, None]],
        "rounds_needed": [lambda rho, fraction: 1 / (1 - rho), lambda rho, fraction: np.log(fraction) / np.log(rho**2)],
        "shortcuts": [lambda: [(0, 2), (5, 7)], lambda: [(i, i + 12) for i in range(12)], lambda: [(0, 24)]],
    },
    2: {
        "settled_weights": [lambda C: np.ones(len(C)), lambda C: C.sum(axis=1), lambda C: 1.0],
        "agreed_number": [lambda A, values: values.mean(), lambda A, values: (A @ values).mean()],
        "counting_start": [lambda index: (1, 1), lambda index: (1, 0), lambda index: (6, 1)],
    },
    3: {
        "step_for": [lambda wanted, step, error: step * (wanted / error) ** 0.5],
        "resting_point": [lambda W, values, step: np.full(len(W), values.mean())],
        "end_with_offset": [lambda values, offset: values.mean(), lambda values, offset: values.mean() + offset / 6],
    },
    4: {
        "dissimilarity": [lambda hessians: max(np.linalg.norm(own - hessians.mean(axis=0)) for own in hessians)],
        "minimizer": [lambda x, y, hessian, beta: x - np.linalg.solve(hessian, y)],
        "rows_for": [lambda wanted, rows, rounds: rows * rounds / wanted, lambda wanted, rows, rounds: 0],
    },
    5: {
        "round_seconds": [lambda compute, factor, delay: factor * compute + delay],
        "late_fraction": [lambda median, sigma, deadline: 0.5 ** (deadline / median)],
        "better_deadline": [lambda: 0.002, lambda: 0.1],
    },
    6: {
        "weight_left": [lambda p, rounds: (1 - p) ** rounds],
        "waiting_fraction": [lambda p: p, lambda p: 2 / 3 * p],
        "receive": [
            lambda old, new: (new[1] - old[1], new),
            lambda old, new: (new[1] - old[1], new) if new[1] > old[1] else (0, old),
        ],
    },
    7: {
        "diging_round": [tracking_in_two_mixes, diging_in_two_mixes],
        "weightless_round": [tracking_in_two_mixes],
        "maximum_round": [plain_averaging],
    },
    8: {
        "factor": [lambda theta, kappa: 1 - 1 / kappa, lambda theta, kappa: 1 - 1 / kappa / (1 - theta)],
        "critical_momentum": [lambda kappa: 1 - kappa**-0.5],
        "best_mixing_rounds": [lambda: 1, lambda: 6, lambda: 12],
    },
    9: {
        "bits_in_a_round": [
            lambda links, d, bits: 2 * links * d * bits,
            lambda links, d, bits: links * (d * bits + 64),
        ],
        "top_k": [lambda v, k: np.where(v >= np.sort(v)[-k], v, 0)],
        "gentle_rate": [lambda: 1, lambda: 0.01],
    },
    10: {
        "fraction_of_turns": [lambda agents, factor: 1 / (agents * factor)],
        "averaging_turn": [plain_averaging],
        "break_even": [lambda: 1, lambda: 6],
    },
}


def printed_by(function, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        function(*arguments)
    return output.getvalue()


@pytest.fixture(scope="module")
def course():
    return SimpleNamespace(**runpy.run_path(str(DEMOS / "course.py")))


def play(number, folder):
    """Run a lesson's cells one after another, as a notebook does, and collect what they leave behind."""
    cells = jupytext.read(LESSONS[number]).cells
    names, output = {"__name__": "__main__"}, ""
    with pytest.MonkeyPatch.context() as patch, plt.rc_context():
        patch.chdir(folder)
        patch.syspath_prepend(DEMOS)
        for index, cell in enumerate(cells):
            if cell.cell_type == "code":
                output += printed_by(exec, compile(cell.source, f"<lesson {number}, cell {index}>", "exec"), names)
    figure = plt.gcf()
    plt.close("all")
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return SimpleNamespace(names=names, output=output, figure=figure, prose=prose)


@pytest.mark.parametrize("number", sorted(LESSONS))
@pytest.mark.slow
def test_a_lesson_runs_unanswered_and_its_checks_tell_solutions_from_mistakes(number, tmp_path, course):
    """This is one test, so that a lesson runs only once however the tests are dealt to processes."""
    lesson = play(number, tmp_path)
    exercises = [f"{number}.{index}" for index in (1, 2, 3)]

    headings = re.findall(r"^## (The update rule|The failure|The cure|The picture|Exercises)", lesson.prose, re.M)
    assert headings == ["The update rule", "The failure", "The cure", "The picture", "Exercises"]
    assert re.findall(r"^### Exercise (\S+)", lesson.prose, re.M) == exercises
    assert re.findall(r"^Exercise (\S+) is waiting for you", lesson.output, re.M) == exercises

    assert [path.name for path in tmp_path.iterdir()] == [f"lesson-{number}.png"]
    plots = [axes for axes in lesson.figure.axes if axes.axison]
    assert all(axes.get_title() and axes.get_xlabel() and axes.get_ylabel() for axes in plots)
    lines = [line for axes in plots for line in axes.lines if line.get_linestyle() != "None"]
    cures = [line.get_linewidth() for line in lines if line.get_color() == course.BLUE]
    assert min(cures) > max(line.get_linewidth() for line in lines if line.get_color() != course.BLUE)

    # The solutions are pasted into the lesson, so they may use only what it has imported.
    solutions = runpy.run_path(str(DEMOS / "solutions" / f"lesson_{number}.py"))
    for exercise, (name, mistakes) in zip(exercises, MISTAKES[number].items(), strict=True):
        check = lesson.names[f"check_{name}"]
        assert inspect.signature(solutions[name]) == inspect.signature(lesson.names[name])
        exec(inspect.getsource(solutions[name]), lesson.names)
        assert printed_by(check, lesson.names[name]) == f"Exercise {exercise} is right.\n"
        for mistake in mistakes:
            verdict = printed_by(check, mistake)
            assert verdict.startswith(f"Exercise {exercise} is not right yet: ")
            assert "raised" not in verdict  # It must fail on its merits, and not by crashing.


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (lambda: None, "your function returns nothing"),
        (lambda: float("nan"), "you say nan"),
        (lambda: [2, 2], "the shape (2,), not ()"),
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: "two", "raised ValueError"),
    ],
)
def test_a_check_explains_a_malformed_answer_and_lets_the_lesson_go_on(answer, complaint, course):
    check = course.exercise("0.1")(lambda answer: course.compare(answer(), 2, "here"))
    verdict = printed_by(check, answer)
    assert verdict.startswith("Exercise 0.1 is not right yet: ")
    assert complaint in verdict


@pytest.mark.parametrize("number", [n if n == 2 else pytest.param(n, marks=pytest.mark.slow) for n in sorted(LESSONS)])
def test_a_lesson_runs_as_a_script_from_another_directory(number, tmp_path):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run([sys.executable, LESSONS[number]], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(b"is waiting for you") == 3
    assert (tmp_path / f"lesson-{number}.png").exists()


def test_the_readme_links_to_every_script_and_to_nothing_that_is_missing():
    links = {DEMOS / link for link in re.findall(r"]\((.+?)\)", (DEMOS / "README.md").read_text(encoding="utf-8"))}
    assert set(DEMOS.rglob("*.py")) <= links
    assert [link for link in links if not link.exists()] == []


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert "assert " in script.read_text(encoding="utf-8")
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.slow
def test_the_pytorch_example_ends_in_a_figure(tmp_path):
    pytest.importorskip("torch", reason="PyTorch is not installed; .ci/run installs it")
    subprocess.run([sys.executable, DEMOS / "skewed_digits.py"], cwd=tmp_path, check=True)
    assert (tmp_path / "skewed-digits.png").is_file()
