"""The playground's menu: chapters that ask for a prediction and then show the result, and scenes for free play.

An explanation takes its numbers from the run, and comes with whether they bear it out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sonata_actors.playground import scenes
from sonata_actors.playground.twin import Twin
from sonata_actors.simulation.simulation import Simulation

Explanation = tuple[str, bool]


@dataclass(frozen=True)
class Question:
    text: str
    choices: Sequence[str]
    right: int
    rounds: int
    """That are played to settle it."""
    explain: Callable[..., Explanation]
    """Takes each twin's simulation, at the end of those."""
    setup: Sequence[dict[str, Any]] = ()
    """Commands that come first."""


@dataclass(frozen=True)
class Scene:
    title: str
    text: str
    twins: Callable[[], list[Twin]]
    group: str = "Chapters"
    rule: str = ""
    question: Question | None = None
    panels: tuple[str, str] = ("network", "values")
    """What the two stages show at first."""
    watch: Literal["x", "y", "phi", "mass"] = "x"
    axis: Literal["rounds", "seconds"] = "rounds"
    speed: int = 3
    """The place of the page's speed slider."""


def _twins(build: Callable[..., Simulation], *each: tuple[Any, ...]) -> Callable[[], list[Twin]]:
    """Each of the rest is a twin's label, and its arguments for `build`."""
    return lambda: [
        Twin(build(*arguments), label, f"{build.__name__}({', '.join(map(repr, arguments))})")
        for label, *arguments in each
    ]


def _numbers(values: Any) -> str:
    *first, last = (f"{value:.4g}" for value in np.ravel(values))
    return f"{', '.join(first)} and {last}" if first else last


def _agreement(simulation: Simulation) -> float:
    """NaN if there is none."""
    x = simulation.state["x"]
    return float(x.mean()) if np.ptp(x) < 2e-3 else np.nan


def _averaging(line: Simulation) -> Explanation:
    return (
        f"They agree on {_agreement(line):.3g}, the mean, although the two ends never heard from each other. Whatever "
        "one end of a link gains, the other loses, so the sum stays 18. The ledger checks that in every round. Equal "
        "numbers with the right sum must be the mean.\n"
        "Try it: rewind, press Exchange, and click agent 1 to see its arithmetic.",
        abs(_agreement(line) - 6) < 1e-3,
    )


def _one_way(averaging: Simulation) -> Explanation:
    agreed = _agreement(averaging)
    return (
        f"They agree on {agreed:.3g}. Agent 0 is heard by two agents and the others by one each, so its 12 is copied "
        f"more often than the rest. The ledger shows it: the sum has grown from 18 to {3 * agreed:.3g}, which it "
        "books as a negative loss. Agreement alone proves nothing, and no agent can tell that it is wrong.",
        agreed > 6.5,
    )


def _push_sum(pushed: Simulation) -> Explanation:
    phi, x = pushed.state["phi"], pushed.state["x"][:, 0]
    return (
        f"The masses settle at {_numbers(phi * x)}. Their sum is still 18, but they never become equal, since the "
        "links pile more onto some agents. After a few rounds of splitting it no longer matters where a grain of sand "
        f"started, so the weights pile up in the same proportions: {_numbers(phi)}. So φ says how many fair parts an "
        f"agent gets, and dividing by it leaves one: {phi[2] * x[2]:.3g} / {phi[2]:.4g} = {x[2]:.3g} for agent 2, and "
        "the same for the others.\n"
        'Try it: switch the chart from "mass φx" to "weight φ" and to "estimate x".',
        bool(np.allclose(x, 6, atol=1e-3) and np.allclose(phi, [1, 2 / 3, 4 / 3], atol=1e-3)),
    )


def _lost(plain: Simulation, recovering: Simulation) -> Explanation:
    return (
        f"With no recovery they agree on {_agreement(plain):.3g}. The message took mass 4 and weight ⅓ with it, which "
        "leaves (18 − 4) / (3 − ⅓). With running sums, each message is the total of all that was ever put on its "
        f"link, so the next one to arrive brings what was lost, and they agree on {_agreement(recovering):.3g}.\n"
        "Try it: rewind to round 1, and on the right click the link from 0 to 1. Then drop a message yourself. A loss "
        "can push the left result either way, so two can even cancel by luck.",
        abs(_agreement(plain) - 5.25) < 1e-3 and abs(_agreement(recovering) - 6) < 1e-3,
    )


def _own_gradients(dgd: Simulation) -> Explanation:
    error = dgd.inner.observer.error
    return (
        f"They stop short, and the furthest stays {error:.0%} of the way from the optimum. Even at the optimum an "
        "agent's own gradient is not 0; only the mean of the five is. So each keeps being pulled toward its own point, "
        "and comes to rest where its neighbours pull back just as hard.\n"
        "Try it: slide the step down and play on. They come nearer, ever more slowly, and never quite arrive.",
        error > 0.1 and dgd.inner.observer.history.column("error")[-5] - error < 1e-3,
    )


def _tracker(still: Simulation) -> Explanation:
    y, gradients = still.state["y"], still.state["gradient"]
    return (
        "Every y has become the mean of the five gradients. It is chapter 1 again: y starts as the agent's own "
        "gradient, and averaging over two-way links makes the y equal while it keeps their sum. When an agent moves, "
        "it adds the change in its gradient to its y, so the sum of the y stays the sum of the present gradients. That "
        "is the 0 in the ledger. Those changes stir the y up a little, but they die away as the agents settle, and "
        "equal trackers with the right sum must be the mean gradient.\n"
        "Try it: slide the step up to about 0.1 and play on. The agents move, and the blue arrows follow the mean.",
        bool(np.allclose(y, gradients.mean(axis=0), atol=0.01) and np.ptp(gradients, axis=0).min() > 1),
    )


def _tracking(dgd: Simulation, tracking: Simulation) -> Explanation:
    tracked, untracked = tracking.inner.observer.error, dgd.inner.observer.error
    return (
        f"With tracking the error is {tracked:.0e} and falling. Without, it stays at {untracked:.2g}. "
        "At the optimum the mean gradient is 0, so the blue arrows y vanish and nothing pulls the agents away. Their "
        "own gradients, in orange, are as large as ever, and cancel. The method called SONATA builds on this. It "
        "averages by push-sum, and takes a better step, worked out from the agent's own data.\n"
        "Try it: click an agent and remove it. The optimum moves, and the rest find it.",
        tracking.inner.observer.error < 1e-3 < 0.1 < dgd.inner.observer.error,
    )


def _no_barrier(waiting: Simulation, free: Simulation) -> Explanation:
    def reaches(simulation: Simulation) -> tuple[int, float]:
        history = simulation.inner.observer.history
        round = int(np.argmax(history.column("error") < 1e-4))
        return round, float(history.column("simulated_seconds")[round])

    (few, long), (many, short) = reaches(waiting), reaches(free)
    return (
        f"To an error of 0.0001, the barrier needs only {few} rounds, but {long:.2g} seconds: each round waits for "
        f"the slowest of its 24 messages. Without it they need {many} rounds and {short:.2g} seconds. Mass that is "
        "still in flight is not lost, only late, so the answer is as exact.\n"
        "Try it: rewind to the start, slide the delay to 0, and play. Who wins now?",
        0 < few < many and short < long,
    )


_BOTH_RECOVERIES = ("no recovery", "push-sum", "none"), ("running sums", "push-sum")
_DGD_AND_TRACKING = _twins(scenes.five_bowls, ("DGD", "dgd", 0.15), ("tracking", "diging", 0.15))
_FREE = (
    "Click a message to read or drop it, a link to cut it, or an agent to slow or remove it. Rewind with the slider; a "
    "change then starts a new branch, and the old curve stays."
)

BUILT_IN = (
    Scene(
        "1. Three agents, one number each",
        "They hold 12, 2 and 4, and can talk only to their neighbours. In each round every agent sends its number, and "
        "moves a third of the way toward each number that it hears.",
        _twins(scenes.three_in_a_line, ("averaging",)),
        rule="x ← x + ⅓ Σ (neighbour's x − x)",
        question=Question(
            "What do they end up with?",
            ["All get 2, the middle agent's number", "All get 6, the mean", "The two ends never agree"],
            1,
            24,
            _averaging,
        ),
        speed=2,
    ),
    Scene(
        "2. One-way links",
        "The same three numbers, but now each link works one way only. Every agent takes the plain mean of its own "
        "number and those that it hears.",
        _twins(scenes.one_way, ("averaging", "average")),
        rule="x ← the mean of x and what it hears",
        question=Question(
            "Do they still find the mean, 6?",
            ["Yes, though it takes them longer", "No, they never come to agree", "No, they agree on another"],
            2,
            12,
            _one_way,
        ),
        speed=2,
    ),
    Scene(
        "3. Why push-sum divides by φ",
        "Now an agent does not copy its number. It splits it, like a heap of sand, into equal shares for itself and "
        "its out-links, so the total mass stays 18. It also holds a weight φ, which starts at 1 and is split in just "
        "the same way. A message is a share of each: mass | weight.",
        _twins(scenes.one_way, ("push-sum", "push-sum")),
        rule="mass ← sum of the shares\nφ ← sum of the shares\nx = mass / φ",
        question=Question(
            "Agent 2 gets shares from both others, and ends with a mass of 8 where 6 is fair. What is its φ then?",
            ["1, since weights never change", "1.333, a third too much", "0.75, to make up for the excess"],
            1,
            14,
            _push_sum,
        ),
        watch="mass",
        speed=2,
    ),
    Scene(
        "4. A lost message",
        "Push-sum again, twice. In both, agent 0's first message to agent 1 will vanish, and nobody is told. On the "
        "right, each sender keeps a running sum of all that it has put on a link, and sends that.",
        _twins(scenes.one_way, *_BOTH_RECOVERIES),
        rule="the receiver takes: this total − the last total it saw",
        question=Question(
            "Every later message arrives. Where does the left one end?",
            ["At 6: one loss fades away", "Below 6, for good", "They never agree again"],
            1,
            14,
            _lost,
            [{"do": "play"}, {"do": "drop", "exchange": 0, "sender": 0, "receiver": 1}],
        ),
        panels=("network", "network"),
        speed=2,
    ),
    Scene(
        "5. Following one's own gradient",
        "From numbers to optimization. Five agents on a ring each have a cost with its lowest point at their own ×. "
        "Together they seek the ★, where the mean of the costs is lowest. In distributed gradient descent (DGD), each "
        "averages with its neighbours and steps down its own gradient ∇f.",
        _twins(scenes.five_bowls, ("DGD", "dgd", 0.15)),
        rule="x ← (average of x) − step · ∇f",
        question=Question(
            "Where do they come to rest?",
            ["All together, right on the ★", "Each on its own ×, far apart", "Near the ★, but apart"],
            2,
            100,
            _own_gradients,
        ),
        panels=("plane", "network"),
        speed=4,
    ),
    Scene(
        "6. What the tracker y finds",
        "An agent needs the mean of all five gradients, and knows only its own. So it keeps a tracker y, which starts "
        "as its own gradient. To see what y does, we all but stop the agents, with a tiny step. They stand on one "
        "spot, so their arrows fan out from it.",
        _twins(scenes.five_bowls, ("tracking", "diging", 1e-5)),
        rule="x ← (average of x) − step · y\ny ← (average of y) + change in ∇f",
        question=Question(
            "Nobody moves, so no gradient changes. What becomes of the five y?",
            ["Each stays its agent's own gradient", "They shrink until all are 0", "All become the mean gradient"],
            2,
            14,
            _tracker,
        ),
        panels=("plane", "values"),
        watch="y",
        speed=2,
    ),
    Scene(
        "7. Gradient tracking",
        "The same five agents, with the same step. On the left each follows its own gradient, and on the right its "
        "tracker y.",
        _DGD_AND_TRACKING,
        question=Question(
            "Once the right ones have come to rest, which of their arrows are 0?",
            ["The trackers y", "Their own gradients ∇f", "Both"],
            0,
            120,
            _tracking,
        ),
        panels=("plane", "plane"),
        speed=4,
    ),
    Scene(
        "8. Waiting, or not",
        "Eight agents run push-sum, and some messages take very long. On the left a barrier holds everyone until the "
        "round's last message is in. On the right each agent carries on with whatever has arrived.",
        _twins(scenes.uneven_delays, ("a barrier", "push-sum"), ("no barrier", "async-push-sum")),
        question=Question(
            "Which gets near the mean in less time?",
            [
                "The left, since it works with fresh numbers",
                "The right, since it never waits",
                "The right never gets there",
            ],
            1,
            70,
            _no_barrier,
        ),
        panels=("timeline", "timeline"),
        axis="seconds",
        speed=4,
    ),
    Scene(
        "SONATA on real data",
        f"Twelve agents each hold a few rows of the diabetes table, and fit the model of all 442.\n{_FREE}",
        _twins(scenes.diabetes, ("SONATA", "sonata")),
        "Free play",
    ),
    Scene(
        "Averaging and push-sum",
        f"Both run on the same one-way links. The true mean is 6.\n{_FREE}",
        _twins(scenes.one_way, ("averaging", "average"), ("push-sum", "push-sum")),
        "Free play",
        panels=("network", "network"),
        speed=2,
    ),
    Scene(
        "DGD and tracking",
        f"Each agent's cost is lowest at its ×, and their mean at the ★.\n{_FREE}",
        _DGD_AND_TRACKING,
        "Free play",
        panels=("plane", "plane"),
    ),
    Scene(
        "Recovery off and on",
        f"SONATA on real data. Both lose the same tenth of their messages.\n{_FREE}",
        _twins(
            scenes.diabetes, ("no recovery", "sonata", "none", 0.1), ("running sums", "sonata", "running-sums", 0.1)
        ),
        "Free play",
        panels=("network", "network"),
    ),
    Scene(
        "A barrier and none",
        f"SONATA and ASY-SONATA on real data, under delays with a long tail.\n{_FREE}",
        _twins(
            scenes.diabetes,
            ("a barrier", "sonata", "running-sums", 0.0, 0.02),
            ("no barrier", "asy-sonata", "running-sums", 0.0, 0.02),
        ),
        "Free play",
        panels=("timeline", "timeline"),
        axis="seconds",
    ),
)


def own_scene(title: str, text: str, twins: list[Twin]) -> Scene:
    """The user's own simulation, or two of them."""
    first = "plane" if twins[0].simulation.problem.x0.shape[1] == 2 else "network"
    panels = (first, first if len(twins) > 1 else "values" if first == "network" else "network")
    timing = {(one.asynchronous, one.faults.stragglers) for one in (twin.simulation.inner.conditions for twin in twins)}
    sides = f"On the left: {twins[0].label}. On the right: {twins[-1].label}." if len(twins) > 1 else ""
    text = "\n".join(filter(None, [text, sides, _FREE]))
    return Scene(title, text, lambda: twins, "Yours", panels=panels, axis="seconds" if len(timing) > 1 else "rounds")
