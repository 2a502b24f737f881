"""The paper's step bounds and rates for SONATA. Logarithms throughout: the directed constants underflow."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonata_actors.errors import InputError
from sonata_actors.network.network import Network
from sonata_actors.protocols.interface import Facts
from sonata_actors.protocols.surrogates import paper_tau
from sonata_actors.protocols.traits import Traits, traits_of


@dataclass(frozen=True)
class Guarantee:
    """What the paper proves, for the network before any fault."""

    setting: str
    """One of "star", "undirected" (one doubly stochastic matrix) or "directed" (anything else)."""
    case: str
    """Case "I" where the rate is of the order of a central method's, "II" where the network sets it."""
    log10_step: float
    """Of the bound on the step."""
    log10_progress: float
    """Of 1 − z, where the gap falls like zⁿ at half that step."""
    mixing_rounds: int | None = None
    """The fewest that bring case I, where the theory gives a usable number."""

    @property
    def step(self) -> float:
        return float(10**self.log10_step)


@dataclass(frozen=True)
class _Model:
    """The surrogate's strong convexity μ̃, and the bounds D_low·I ⪯ its Hessian − ∇²F, with norm ≤ D."""

    mu: float
    low: float
    distance: float

    @classmethod
    def of(cls, traits: Traits, facts: Facts) -> "_Model":
        tau = traits.tau.value
        if traits.surrogate.value == "linear":
            return cls(tau, tau - facts.L, max(abs(tau - facts.L), abs(tau - facts.mu)))
        return cls(tau + max(facts.mu - facts.beta, 0.0), tau - facts.beta, tau + facts.beta)

    @property
    def longest_step(self) -> float:
        return self.mu / (self.mu - self.low) if self.mu > self.low else math.inf


def _covered(traits: Traits) -> bool:
    return bool(traits.theory and traits.tau) and isinstance(traits.surrogate.value, str)


def guarantee(protocol: Any, facts: Facts, network: Network) -> Guarantee | None:
    """For a protocol whose tau and mixing rounds are numbers; None where the paper has nothing to say."""
    traits = traits_of(protocol)
    if not _covered(traits) or facts.mu <= 0 or (model := _Model.of(traits, facts)).mu <= 0:
        return None
    if traits.theory == "star":
        step = min(1.0, 2 * model.longest_step)
        return Guarantee("star", "I", math.log10(step), math.log10(1 - star_rate(protocol, facts, step / 2)))
    if network.fixed and network.slot(0).push.doubly_stochastic:
        return _undirected(traits, facts, model)
    return _directed(traits, facts, model, network)


def theory_step(protocol: Any, facts: Facts, network: Network) -> float:
    """Half the bound."""
    if not _covered(traits := traits_of(protocol)):
        raise InputError(f'step = "theory" is for SONATA with a built-in surrogate, not this {traits.name}')
    if traits.tau.equals("auto"):
        raise InputError('step = "theory" needs tau to be known; leave tau unset, or give a number')
    bound = guarantee(protocol, facts, network)
    if bound is None:
        raise InputError(
            'the paper has no bound for a surrogate that is not strongly convex; raise tau, or use step = "auto"'
        )
    if bound.log10_step < -15:
        raise InputError(
            f"the paper's step bound for this {bound.setting} network is about 10^{bound.log10_step:,.0f}, "
            'too small for floating point to take a step; use step = "auto"'
        )
    return bound.step / 2


def star_rate(protocol: Any, facts: Facts, step: float) -> float:
    """z for SONATA-Star at this step."""
    model = _Model.of(traits_of(protocol), facts)
    descent = (1 - step / 2) * model.mu + step * model.low / 2
    return 1 - step * descent / (model.distance**2 / (2 * facts.mu) + descent)


def network_factor(surrogate: str, facts: Facts) -> float:
    """M in the corollaries' bound (1 − ρ)² / (Mρ), for the paper's tau."""
    kappa, similarity = facts.L / facts.mu, facts.beta / facts.mu
    if surrogate == "linear":
        return 110 * kappa * (1 + facts.beta / facts.L) ** 2
    if similarity <= 1:
        return 193 * (1 + similarity) ** 2 * (kappa + similarity) ** 2
    return 253 * (1 + facts.L / facts.beta) * (kappa + similarity)


def favoured_surrogate(facts: Facts) -> str:
    """Rounds follow 1 + β/μ with the local surrogate and κ_g with the linear one."""
    return "local" if facts.mu + facts.beta < facts.L else "linear"


def _gains(facts: Facts, model: _Model) -> tuple[float, float, float]:
    """The proofs' constants: G_P*/θ · C₁ at θ = ½, C₂, and J."""
    spread = 4 * model.distance**2
    gain = 2 * (spread + model.mu**2) / (facts.mu * model.mu**2)
    first = 6 / facts.mu * ((model.distance / model.mu + 1) ** 2 + 4 * (facts.L_max / model.mu) ** 2)
    return gain * first, 4 / model.mu**2, model.mu * facts.mu / (spread + model.mu * facts.mu) / 2


def _undirected(traits: Traits, facts: Facts, model: _Model) -> Guarantee:
    """By the corollaries for the paper's tau, and by the theorem they come from for any other."""
    first, second, j = _gains(facts, model)

    def load(rho: float) -> float:
        """A½, or the corollaries' upper bound on it."""
        if math.isclose(traits.tau.value, paper_tau(traits.surrogate.value, facts)):
            return network_factor(traits.surrogate.value, facts) * rho
        return facts.L_max * rho * math.sqrt(4 * first + (2 * first + second) * (2 + 8 * rho**2))

    def after(times: int) -> float:
        if not (traits.acceleration.value and facts.rho):
            return facts.rho**times
        return 1 / math.cosh(min(700.0, times * math.acosh(1 / min(facts.rho, 1.0))))

    def central(times: int) -> bool:
        return load(after(times)) <= (1 - after(times)) ** 2

    rho = min(after(traits.mixing_rounds.value or 1), 1 - 1e-16)
    step = min(1.0, model.longest_step, (1 - rho) ** 2 / load(rho) if rho else 1.0)
    slack = (1 - rho) - math.sqrt(step / 2 * load(rho))
    progress = min(j * step / 2, slack * (2 - slack))
    enough = bisect_left(range(2**50), True, 1, key=central)
    return Guarantee(
        "undirected",
        "I" if central(traits.mixing_rounds.value or 1) else "II",
        math.log10(step),
        math.log10(progress),
        enough,
    )


def _directed(traits: Traits, facts: Facts, model: _Model, network: Network) -> Guarantee:
    """By the theorem for time-varying directed graphs, with c₀'s denominator as 1 − c̃^((m−1)B), which is positive."""
    first, second, j = _gains(facts, model)
    m, span = network.agents, (network.agents - 1) * network.window
    weights = [network.slot(slot).push for slot in range(min(network.topology.period or 16, 4096))]
    least = (traits.mixing_rounds.value or 1) * math.log(min(np.r_[each.own, each.on_links].min() for each in weights))

    phi_low = 2 * span * least  # From here on, natural logarithms.
    phi_high = math.log(m - math.exp(phi_low))
    reach = span * ((2 * span + 1) * least - math.log(m))  # c̃^((m−1)B)
    c0 = math.log(2 * m) - reach + math.log1p(math.exp(reach)) - math.log1p(-math.exp(reach))
    spare = reach - math.log(span)  # 1 − ρ_B, from below; ρ_B itself is taken as 1.

    mixing = math.log(2) + 2 * c0 - spare
    tracking = (
        float(np.logaddexp(math.log(2 * first) + phi_high - phi_low, math.log(second))) + math.log(m) - 2 * phi_low
    )
    terms = [
        math.log(8 * first) + phi_high - phi_low + mixing,
        math.log(2) + tracking + mixing,
        math.log(8) + tracking + 2 * mixing,
    ]
    load = math.log(facts.L_max) + float(np.logaddexp.reduce(terms)) / 2
    step = min(0.0, math.log(model.longest_step), spare - load)
    progress = min(math.log(j / 2) + step, spare - math.log(2))
    return Guarantee("directed", "II", step / math.log(10), progress / math.log(10))
