"""SONATA's close relatives: gradient tracking with a local solve, on doubly stochastic weights."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

from sonata_actors.protocols.interface import Declared, Facts, Need, Net, State
from sonata_actors.protocols.me import Me
from sonata_actors.protocols.sonata import MIXING_ROUNDS
from sonata_actors.protocols.surrogates import STEPS
from sonata_actors.settings import Count, Fraction, NonNegative, setting, settings


@settings
class LocalTracking:
    """Below, x̂(x, y) minimizes f_i(z) + (y − ∇f_i(x))·z + tau/2·‖z − x‖² + G(z), and α is the step."""

    step: Fraction | Literal["auto"] = setting("How far to move toward the minimizer.", default="auto")
    tau: NonNegative | None = setting("The factor on the proximal term; β if unset.", default=None)

    stackable: ClassVar[bool] = True
    needs: ClassVar[tuple[Need, ...]] = ("balanced", "reliable")
    traits: ClassVar[Declared] = {"tau": "tau", "solves": "local", "relies_on_start": False}

    def prepare(self, facts: Facts) -> Self:
        return replace(self, tau=facts.beta + facts.concavity if self.tau is None else self.tau)

    def candidates(self, facts: Facts) -> list[Self]:
        return [replace(self, step=step) for step in STEPS] if self.step == "auto" else [self]

    def start(self, me: Me) -> State:
        gradient = me.cost.gradient(me.x0)
        return {"x": me.x0, "y": gradient, "gradient": gradient}

    def moved(self, me: Me, x: Any, y: Any, gradient: Any) -> Any:
        return x + self.step * (me.solve(y - gradient, x, self.tau) - x)


@settings
class Next(LocalTracking):
    """NEXT (Di Lorenzo and Scutari), with a constant step, on the mean of the costs.

        x⁺ = W(x + α(x̂(x, y) − x)),   y⁺ = Wy + g⁺ − g

    Assumes doubly stochastic weights, which may change, and that every message arrives.
    """

    async def round(self, state: State, me: Me, net: Net) -> State:
        x, y = await net.mix(self.moved(me, state["x"], state["y"], state["gradient"]), state["y"])
        gradient = me.cost.gradient(x)
        return {"x": x, "y": y + gradient - state["gradient"], "gradient": gradient}


@settings
class NetworkDane(LocalTracking):
    """Network-DANE (Li, Cen, Chen and Chi), which is step 1 here. With K mixing rounds:

        v⁺ = Wᴷx,   y⁺ = Wᴷy + ∇f_i(v⁺) − ∇f_i(v),   x⁺ = v⁺ + α(x̂(v⁺, y⁺) − v⁺)

    Assumes doubly stochastic weights, which may change, and that every message arrives.
    """

    mixing_rounds: Count | Literal["auto"] = setting('K; "auto" means 1 unless `step` is "auto" too.', default="auto")

    traits: ClassVar[Declared] = {"mixing_rounds": "mixing_rounds"}

    def candidates(self, facts: Facts) -> list[Self]:
        ladder: Any = MIXING_ROUNDS if self.step == "auto" else [1]
        rounds = ladder if self.mixing_rounds == "auto" else [self.mixing_rounds]
        return [replace(one, mixing_rounds=times) for one in super().candidates(facts) for times in rounds]

    async def round(self, state: State, me: Me, net: Net) -> State:
        v, y = await net.mix(state["x"], state["y"], times=int(self.mixing_rounds))
        gradient = me.cost.gradient(v)
        y = y + gradient - state["gradient"]
        return {"x": self.moved(me, v, y, gradient), "y": y, "gradient": gradient}
