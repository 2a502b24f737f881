"""The playground in a real browser, against a real server. Numbers are held to simulations that are made here."""

import dataclasses
import re
import runpy

import numpy as np
import pytest

import sonata_actors as sa
from sonata_actors.playground import scenes
from tests.browser import ledger, overflow, shown, to_number
from tests.helpers import assert_same_state, sets
from tests.playground.serving import playing


@pytest.fixture(scope="module")
def address():
    with playing() as printed:
        yield printed


class Player:
    """Each method does what a user would, and waits for the page to have its answer."""

    def __init__(self, page):
        self.page, self.left, self.right = page, page.locator("#stage-0"), page.locator("#stage-1")
        self.idle()

    def idle(self):
        self.page.locator("body[aria-busy=false]").wait_for()

    def open(self, title):
        self.page.select_option("#scene", label=title)
        self.idle()

    def press(self, name, times=1, within=None):
        for _ in range(times):
            (within or self.page).get_by_role("button", name=name, exact=True).first.click()
            self.idle()

    def slide(self, name, value):
        self.page.locator(f"#{name}").fill(str(value))
        self.idle()

    def pick(self, kind, which, stage=None):
        target = (stage or self.left).locator(f"[data-{kind}='{which}']")
        target.dispatch_event("pointerdown") if kind == "link" else target.locator("circle, rect").first.click(
            force=True
        )

    def table(self, selector):
        rows = self.page.locator(f"{selector} tr").all_inner_texts()[1:]
        return np.array([[to_number(cell) for cell in row.split("\t")[1:]] for row in rows])

    def download(self, folder):
        with self.page.expect_download() as download:
            self.press("Script")
        download.value.save_as(folder / "playground.py")
        return runpy.run_path(str(folder / "playground.py"))

    def agrees_with(self, simulation, stage=None):
        result = simulation.run(error=0, rounds=simulation.rounds)
        expected = {
            "error": result.error,
            "lost": result.messages["lost"],
            "simulated_seconds": result.simulated_seconds,
        }
        numbers = shown(stage or self.left)
        assert {name: numbers[name] for name in expected} == pytest.approx(expected, rel=1e-3)
        return True


@pytest.fixture
def player(visit, address):
    return Player(visit(address))


def test_playing_stepping_and_reloading(player):
    player.open("SONATA on real data")
    page, where = player.page, player.page.locator("#where")
    player.press("Exchange")
    message = player.left.locator("[data-message='0-1']")
    early = message.get_attribute("transform")
    page.wait_for_function(
        "early => document.querySelector('[data-message=\"0-1\"]').getAttribute('transform') !== early", arg=early
    )
    assert where.inner_text() == "round 1, exchange 1/2"
    player.press("Exchange")
    assert where.inner_text() == "round 1, exchange 2/2"
    player.press("Round", 2)
    assert where.inner_text() == "after round 2"

    page.locator("#speed").fill("6")
    page.locator("#play").click()
    where.filter(has_text=re.compile(r"after round [4-9]2")).wait_for()
    player.press("Pause")
    rounds = int(where.inner_text().split()[-1])
    assert rounds % 20 == 2
    (simulation := scenes.diabetes("sonata")).run(error=0, rounds=rounds)
    assert player.agrees_with(simulation)
    assert overflow(page) == [0, 0]

    page.reload()
    player.idle()
    assert player.agrees_with(simulation)
    page.set_viewport_size({"width": 375, "height": 700})
    assert overflow(page)[0] == 0
    assert min(svg.bounding_box()["height"] for svg in page.locator("section > svg").all()) >= 200


def test_opening_a_message_an_agent_and_a_link_and_dropping(player):
    """Worked out by hand. Agent 0 splits its 12 in three, and the others split their 2 and their 4 in two."""
    player.open("4. A lost message")
    player.press("Exchange")
    player.page.wait_for_timeout(600)
    player.pick("agent", 2)
    assert player.page.locator("#arithmetic").inner_text() == "(2 + 4 + 1) / 1.333 = 5.25"
    player.pick("message", "0-2", player.right)
    assert player.table("#message-contents") == pytest.approx(np.array([[4, 12], [1 / 3, 1]]), rel=1e-3)
    player.press("Drop")
    assert "lost" in player.page.locator("#message-facts").inner_text()
    assert ledger(player.left, "Σφ") == pytest.approx({"held": 8 / 3, "waiting": 0, "destroyed": 1 / 3}, rel=1e-3)
    assert ledger(player.right, "Σφ") == pytest.approx({"held": 8 / 3, "waiting": 1 / 3, "destroyed": 0}, rel=1e-3)
    player.press("Its link")
    assert player.table(".sums") == pytest.approx(np.array([[4, 0, 4], [1 / 3, 0, 1 / 3]]), rel=1e-3)
    player.press("Round", 2)
    assert player.table(".sums") == pytest.approx(np.array([[6, 6, 0], [11 / 18, 11 / 18, 0]]), rel=1e-3)
    player.pick("agent", 2, player.right)
    assert "made up now" in player.page.locator("#agent-terms").inner_text()


def test_every_change_in_mid_run_and_the_script_that_repeats_them(player, tmp_path):
    player.open("SONATA on real data")
    simulation = scenes.diabetes("sonata")

    def both_play():
        player.page.keyboard.press("Escape")
        player.press("Round", 2)
        simulation.run(error=0, rounds=simulation.rounds + 2)
        assert player.agrees_with(simulation)

    def faults(**fields):
        simulation.faults = dataclasses.replace(simulation.faults, **fields)

    both_play()
    for kind, which, button, same in [
        ("link", "0-1", "Cut", lambda: simulation.cut(0, 1)),
        ("link", "0-1", "Heal", lambda: simulation.heal(0, 1)),
        ("agent", 5, "Slow", lambda: faults(stragglers=[{"agents": [5], "factor": 10}])),
        ("agent", 3, "Remove", lambda: simulation.leave(3)),
        ("agent", 3, "Bring back", lambda: simulation.join(3)),
        ("agent", 7, "Cut off", lambda: faults(partitions=[{"agents": [7]}])),
        (None, None, "Reunite", lambda: faults(partitions=[])),
        (None, None, "Split", lambda: faults(partitions=[{"agents": list(range(6))}])),
    ]:
        if kind:
            player.pick(kind, which)
        player.press(button)
        assert bool(player.left.locator(".head.dropped").count()) == (button in ("Cut", "Cut off", "Split"))
        same()
        both_play()
    for name, value in (("loss", 0.2), ("delay", 0.05), ("step-0", -1)):
        player.slide(name, value)
    faults(message_loss=0.2, delay={"kind": "lognormal", "median": 0.05, "sigma": 1})
    simulation.protocol = dataclasses.replace(simulation.protocol, step=0.1)
    both_play()

    state = simulation.state
    held = state["phi"].sum()
    assert ledger(player.left, "Σφ") == pytest.approx({"held": held, "waiting": 12 - held, "destroyed": 0}, rel=1e-3)
    off = (state["psi"] @ state["y"] - state["gradient"].sum(axis=0))[0]
    assert ledger(player.left, "Σψy − Σ∇f") == pytest.approx({"held": off, "waiting": -off, "destroyed": 0}, rel=0.05)
    assert_same_state(player.download(tmp_path)["sim"].state, state)


def test_rewinding_and_branching_keep_the_old_curve(player, tmp_path):
    player.open("Averaging and push-sum")
    player.press("Round", 6)
    player.slide("slider", 2)
    assert player.page.locator("#errors path.ghost").count() == 0
    player.slide("loss", 0.5)
    player.press("Round")
    assert player.page.locator("#errors path.ghost").count() == 2
    (simulation := scenes.one_way("push-sum")).run(error=0, rounds=2)
    simulation.faults = sa.Faults(message_loss=0.5)
    simulation.step()
    assert player.agrees_with(simulation, player.right)
    assert_same_state(player.download(tmp_path)["twin"].state, simulation.state)


@pytest.mark.parametrize("title", ["DGD and tracking", "Recovery off and on", "A barrier and none"])
def test_twins_run_side_by_side(player, title, tmp_path):
    player.open(title)
    player.press("Round", 3)
    names = player.download(tmp_path)
    assert player.agrees_with(names["sim"], player.left)
    assert player.agrees_with(names["twin"], player.right)
    assert shown(player.left)["error"] != shown(player.right)["error"]
    for panel in ("Network", "Chart", "Time"):
        player.press(panel)
        assert player.right.locator("svg > *").count() > 10


def test_on_the_plane_the_arrows_are_the_gradients_and_the_trackers(player):
    player.open("DGD and tracking")
    player.press("Round", 2)
    state = scenes.five_bowls("diging", 0.15).run(error=0, rounds=2).state

    def arrows(kind):
        paths = player.right.locator(f"svg svg path.{kind}").evaluate_all(
            "all => all.map(one => one.getAttribute('d'))"
        )
        ends = np.array([re.split("[ML,m]", path)[1:5] for path in paths], dtype=float)
        return ends[:, :2] * [1, -1], (ends[:, :2] - ends[:, 2:]) * [1, -1]

    (places, own), (_, tracked) = arrows("own"), arrows("tracker")
    scale, pixels = own[0, 0] / state["gradient"][0, 0], np.ptp(places[:, 0]) / np.ptp(state["x"][:, 0])
    assert scale > 0
    assert np.r_[own, tracked] == pytest.approx(scale * np.r_[state["gradient"], state["y"]], rel=1e-3, abs=0.01)
    assert places - places[0] == pytest.approx(pixels * (state["x"] - state["x"][0]), abs=0.01)
    assert player.right.locator(".contour").count() >= 5


def test_a_chapter_asks_and_then_shows(player):
    player.open("1. Three agents, one number each")
    card = player.page.locator("#chapter")
    assert player.left.locator("text.value").all_text_contents() == ["12", "2", "4"]
    player.page.locator("#speed").fill("4")
    player.press("The two ends never agree")
    card.get_by_text("They agree on 6").wait_for()
    assert card.locator(".answer").all_inner_texts() == ["✓ All get 6, the mean", "✗ The two ends never agree"]
    assert player.left.locator("text.value").all_text_contents() == ["6", "6", "6"]
    player.press("Next: 2. One-way links")
    assert "still find the mean" in card.inner_text()


def test_an_agent_that_stands_on_the_optimum_can_be_clicked_and_space_still_plays(player):
    player.open("7. Gradient tracking")
    player.press("Both")
    player.press("Skip to the result")
    player.right.locator("[data-agent='4'] circle").click(force=True)
    player.press("Remove")
    assert shown(player.right)["error"] > 0.05
    player.press("Round")
    player.page.keyboard.press("Space")
    assert player.page.locator("#play").inner_text() == "Pause"
    player.press("Pause")


def test_a_refusal_is_shown_and_the_page_goes_on(player):
    player.open("1. Three agents, one number each")
    for agent in (0, 2, 1):
        player.pick("agent", agent)
        player.press("Remove")
    assert "at least one agent must stay" in player.page.get_by_role("alert").inner_text()
    player.press("Mend all")
    player.press("Round")
    assert player.left.locator("text.value").all_text_contents() == ["8.667", "6", "3.333"]


MINE = """
from dataclasses import dataclass

print("loading")

@dataclass(frozen=True)
class Mine:
    step: float = 0.05

    def start(self, me):
        return {"x": me.x0}

    async def round(self, state, me, net):
        heard = await net.exchange(dict.fromkeys(net.out_neighbors, ["<b>x</b>", state["x"]]))
        mean = (state["x"] + sum(x for _, x in heard.values())) / (1 + len(heard))
        return {"x": mean - self.step * me.cost.gradient(state["x"])}
"""


def test_ones_own_protocol_is_a_twin_and_names_stay_text(visit, tmp_path):
    name = "</script><b>x"
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "t.csv").write_text(f"{name},b,y\n" + "".join(f"{n % 7},{n % 5},{n * n % 11}\n" for n in range(60)))
    keys = sets("network.kind=ring", "network.agents=5")
    with playing("--data", "t.csv", *keys, "--twin", "mine.py:Mine", cwd=tmp_path) as address:
        player = Player(visit(address))
        player.press("Round", 2)
        player.pick("message", "0-1", player.right)
        assert "<b>x</b>" in player.page.locator("#message-contents").inner_text()
        player.pick("agent", 1, player.right)
        assert name in player.page.locator("#agent-state").inner_text()
        assert player.page.locator("b").count() == 0
        assert player.agrees_with(player.download(tmp_path)["twin"], player.right)


def test_a_demo_opens_with_the_run_that_it_is_compared_with(visit):
    with playing("push-sum") as address:
        player = Player(visit(address))
        assert [stage.locator("h2").inner_text() for stage in (player.left, player.right)] == [
            "plain averaging",
            "push-sum",
        ]
