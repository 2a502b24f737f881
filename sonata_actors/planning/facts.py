"""The global knowledge that a protocol may ask for before the start."""

from functools import cached_property

import numpy as np

from sonata_actors.network import spectrum
from sonata_actors.network.network import Network
from sonata_actors.problem.problem import Problem


class CentralFacts:
    """Each is worked out when first asked for, by a planner who sees all data and all links."""

    def __init__(self, problem: Problem, network: Network) -> None:
        self._constants = problem.constants
        self._network = network
        self.agents = problem.agents

    @property
    def L(self) -> float:
        return self._constants.L

    @property
    def L_max(self) -> float:
        return float(self._constants.local_L.max())

    @property
    def mu(self) -> float:
        return self._constants.mu

    @property
    def mu_min(self) -> float:
        return float(self._constants.local_mu.min())

    @cached_property
    def laplacian(self) -> tuple[float, float]:
        """Exact for one symmetric matrix of moderate size, and otherwise what ρ says of them."""
        network = self._network
        if network.fixed and 1 < network.agents <= spectrum.DENSE_UP_TO:
            matrix = network.slot(0).mix.sparse().toarray()
            if np.allclose(matrix, matrix.T, rtol=0, atol=1e-12):
                values = 1 - np.linalg.eigvalsh(matrix)
                return float(values[-2]), float(values[0])
        return max(1 - self.rho, 1e-12), 1 + self.rho

    @property
    def beta(self) -> float:
        return self._constants.beta

    @property
    def concavity(self) -> float:
        return self._constants.concavity

    @property
    def rho(self) -> float:
        return self._rho[0]

    @property
    def rho_is_estimate(self) -> bool:
        return self._rho[1]

    @cached_property
    def _rho(self) -> tuple[float, bool]:
        return spectrum.rho_with_label(self._network)
