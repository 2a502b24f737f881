"""How a run ended, and what `explain` found, on the terminal."""

import math
from typing import Any

from rich.console import Console

from sonata_actors.errors import count
from sonata_actors.records.summary import SUCCESSES, Summary
from sonata_actors.views import words
from sonata_actors.views.console import facts, say, table

MOST_COEFFICIENTS = 32

_ENDINGS = {
    "converged": "Converged in",
    "completed": "Completed",
    "round-limit": "Not converged at the round limit, after",
    "diverged": "Diverged after",
    "stalled": "Stalled after",
    "interrupted": "Interrupted after",
}


def show_outcome(console: Console, summary: Summary, central: dict[str, Any] | None) -> None:
    console.print()
    if summary.status != "diverged":
        _models(console, {"agents' model": summary.model} | ({"central model": central} if central else {}))
        console.print()
    messages, reached = summary.messages, f"the furthest agent's relative error is {summary.error:.1e}"
    if not central and math.isnan(summary.error):
        reached = f"the stationarity is {summary.stationarity:.1e}, and the objective {summary.objective:.8g}"
    failed = "".join(f", {messages[outcome]:,} {outcome}" for outcome in ("lost", "late") if messages[outcome])
    say(
        console,
        f"{_ENDINGS[summary.status]} {count(summary.rounds, 'round')}: {reached}.",
        "bold green" if summary.status in SUCCESSES else "bold red",
    )
    if test := summary.test:
        score = f"accuracy is {test['accuracy']:.2%}" if "accuracy" in test else f"RMSE is {test['rmse']:.5g}"
        say(console, f"On the {count(int(test['rows']), 'test row')}, the {score}.")
    simulated = (
        f" and {words.seconds(summary.simulated_seconds)} of simulated time" if summary.simulated_seconds else ""
    )
    say(
        console,
        f"It took {count(messages['sent'], 'message')} ({words.size(messages['bytes'])}{failed}){simulated}, "
        f"in {words.seconds(summary.wall_seconds)}.",
    )


def show_explanation(console: Console, found: dict[str, Any]) -> None:
    def value(key: str) -> str:
        number = f"{found[key]:.5g}" if math.isfinite(found[key]) else "∞"
        return f"{number} (an estimate)" if key in found["estimated"] else number

    network = found["network"]
    console.print()
    facts(
        console,
        {
            "L": f"{value('L')}: the greatest curvature of the pooled cost F",
            "μ": f"{value('mu')}: its least curvature",
            "κ_g": f"{value('kappa')}: L/μ",
            "β": f"{value('beta')}: how far an agent's curvature is from the pooled one",
            "κ_ℓ": f"{value('kappa_local')}: max L_i / min μ_i; over mean μ_i it is {value('kappa_hat')}, "
            f"over μ {value('kappa_breve')}, over max μ_i {value('kappa_bar')}",
            "ρ": f"{value('rho')}: the fraction of disagreement that one exchange leaves",
            "B": f"{network['window']:,}{' (in the first slots)' if network['slots'] is None else ''}: "
            "any so many consecutive slots are connected together",
        },
    )
    if theory := found["theory"]:
        console.print()
        facts(console, _theory(theory, found))
    if found["classes"]:
        console.print()
        _classes(console, found["classes"])
    console.print()
    if not found["optimum"]:
        return say(console, "No optimum is used, so a run is judged by its stationarity.")
    _models(console, {"central model": found["optimum"]}, digits=10)
    say(console, f"Its optimality residual is {found['optimum_residual']:.1e}.")
    return None


def _classes(console: Console, classes: dict[str, list[int]]) -> None:
    labels, agents = list(classes)[:16], len(next(iter(classes.values())))
    rows = [
        [agent, *(f"{classes[label][agent]:,}" if classes[label][agent] else "·" for label in labels)]
        for agent in range(min(agents, 32))
    ]
    rest = " (all are in --json)" if agents > 32 or len(classes) > 16 else ""
    say(console, f"The rows of each class that each agent holds{rest}:")
    table(console, ["agent", *labels], rows)


def _theory(theory: dict[str, Any], found: dict[str, Any]) -> dict[str, str]:
    setting = {"star": "a star", "undirected": "a fixed undirected graph", "directed": "changing or directed links"}
    limit = "as fast, in order, as a central method" if theory["case"] == "I" else "the network sets the rate"
    without = " and without momentum" if "momentum" in found["protocol"] else ""
    if found["protocol"]["name"] == "sonata-adaptive":
        without = ", for the paper's linear SONATA, since sonata-adaptive has no proof"
    rows = {
        "Paper's case": f"{setting[theory['setting']]}, before faults{without}; case {theory['case']}: {limit}",
        "Step bound": f"{_power(theory['log10_step_bound'])}; safe, and usually far smaller than what works",
        "Rate": f"at half that step, each round takes at least {_power(theory['log10_one_minus_rate'])} of the gap off",
    }
    if theory["setting"] != "star":
        rounds = theory["mixing_rounds"]
        rows["Mixing rounds"] = f"{rounds:,} would bring case I" if rounds else "no usable number would bring case I"
    similarity = 1 + found["beta"] / found["mu"]
    return rows | {
        "Favours": f"the {theory['favours']} surrogate: 1 + β/μ = {similarity:.4g} against κ_g = {found['kappa']:.4g}"
    }


def _power(exponent: float) -> str:
    return f"{10**exponent:.3g}" if exponent > -300 else f"10^{exponent:,.0f}"


def _models(console: Console, models: dict[str, dict[str, Any]], digits: int = 6) -> None:
    if "classes" in (first := next(iter(models.values()))):  # Too many numbers to read, so a digest of each class.
        header = ["class", *(f"{title}: {part}" for title in models for part in ("intercept", "‖w‖"))]
        digests = [
            [
                label,
                *(f"{number:.{digits}g}" for model in models.values() for number in _digest(model["classes"][label])),
            ]
            for label in list(first["classes"])[:MOST_COEFFICIENTS]
        ]
        table(console, header, digests)
        return say(console, "Each class's coefficients are in --json.")
    columns = [[*model["coefficients"].values(), model["intercept"]] for model in models.values()]
    names = [*next(iter(models.values()))["coefficients"], "(intercept)"]
    rows = [
        [name, *(f"{number + 0.0:.{digits}g}" for number in numbers)]
        for name, *numbers in zip(names, *columns, strict=True)
    ]
    *coefficients, intercept = rows
    if names[:-1] == ["1"] and not columns[0][-1]:  # Plain averaging.
        coefficients[0][0] = "x"
    if len(coefficients) > MOST_COEFFICIENTS:
        coefficients[MOST_COEFFICIENTS - 1 :] = [[f"({len(coefficients) - MOST_COEFFICIENTS + 1:,} more: see --json)"]]
    has_intercept = any(column[-1] for column in columns)
    table(console, ["", *models], [*coefficients, intercept] if has_intercept else coefficients)
    return None


def _digest(model: dict[str, Any]) -> tuple[float, float]:
    return model["intercept"], math.hypot(*model["coefficients"].values())
