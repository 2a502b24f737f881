"""Data that needs no file: the sets inside scikit-learn, and the paper's generator."""

from typing import Literal

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.errors import InputError
from sonata_actors.memory import require_memory
from sonata_actors.problem.dataset import Dataset, make_dataset
from sonata_actors.seeds import generator
from sonata_actors.settings import Count, NonNegative, setting, settings

Bundled = Literal["diabetes", "breast-cancer"]


def bundled(name: Bundled) -> Dataset:
    """A real data set, in raw units."""
    from sklearn import datasets

    if name == "diabetes":
        features, target = datasets.load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        return make_dataset(features, target.rename("progression"))
    features, target = datasets.load_breast_cancer(return_X_y=True, as_frame=True)
    return make_dataset(features, target.rename("benign"))


@settings
class Synthetic:
    """The paper's ridge regression data: rows from N(0, Σ), and targets a·x + noise with x from N(5, I)."""

    rows: Count = setting("Rows for each agent.", default=1000)
    features: Count = setting("Columns.", default=20)
    eigenvalues: tuple[NonNegative, NonNegative] = setting(
        "The least and greatest eigenvalue of the rows' covariance; the rest are evenly spaced.", default=(1.0, 100.0)
    )
    noise: NonNegative = setting("The variance of the noise on the target.", default=0.1)

    def __post_init__(self) -> None:
        if self.eigenvalues[0] > self.eigenvalues[1]:
            raise InputError(f"eigenvalues must be [least, greatest], not {list(self.eigenvalues)}")

    def draw(self, agents: int, seed: int, *, condensed: bool = False) -> Dataset:
        """With `condensed`, an agent's rows are replaced by d + 1 whose squared loss has the same distribution."""
        size = self.features
        condensed = condensed and self.rows > size + 1
        rows = agents * (size + 1 if condensed else self.rows)
        require_memory(32.0 * (rows + size) * size, f"{rows:,} synthetic rows of {size:,} features")
        random = generator(seed, "synthetic")
        directions = np.linalg.qr(random.standard_normal((size, size))).Q
        truth = 5.0 + random.standard_normal(size)
        root = np.sqrt(np.linspace(*self.eigenvalues, size))[:, None] * directions.T
        normal = self._factors(agents, random) if condensed else random.standard_normal((rows, size + 1))
        features = normal[:, :size] @ root
        target = features @ truth + np.sqrt(self.noise) * normal[:, size]
        return Dataset(features, target, tuple(str(position + 1) for position in range(size)))

    def _factors(self, agents: int, random: np.random.Generator) -> Array:
        """For each agent, the triangular factor of a standard normal matrix with `rows` rows, by Bartlett's theorem."""
        side = self.features + 1
        factors = np.triu(random.standard_normal((agents, side, side)), 1)
        factors += np.sqrt(random.chisquare(self.rows - np.arange(side), (agents, side)))[:, :, None] * np.eye(side)
        scaled: Array = factors.reshape(-1, side) * np.sqrt(side / self.rows)
        return scaled
