"""A small neural network, trained by agents that each hold a few kinds of digit.

The cost is not convex, so there is no optimum to compare with. `observe` follows the accuracy on test rows instead.
"""

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.datasets import load_digits

import sonata_actors as sa

AGENTS, HIDDEN, DECAY = 6, 24, 1e-3
SHAPES = [(64, HIDDEN), (HIDDEN,), (HIDDEN, 10), (10,)]
ENDS = np.cumsum([np.prod(shape) for shape in SHAPES])


def layers(x):
    """An agent's x is one vector. It holds the coefficients and the biases of both layers of the network."""
    return [part.reshape(shape) for part, shape in zip(np.split(x, ENDS[:-1]), SHAPES, strict=True)]


def forward(x, images):
    first, first_bias, second, second_bias = layers(x)
    hidden = np.tanh(images @ first + first_bias)
    return hidden, hidden @ second + second_bias


class CrossEntropy:
    def __init__(self, images, digits):
        self.images, self.truth = images, np.eye(10)[digits]

    def value(self, x):
        scores = forward(x, self.images)[1]
        return -(self.truth * log_softmax(scores, axis=1)).sum() / len(scores) + DECAY * x @ x / 2

    def gradient(self, x):
        hidden, scores = forward(x, self.images)
        outer = (softmax(scores, axis=1) - self.truth) / len(scores)
        inner = outer @ layers(x)[2].T * (1 - hidden**2)
        parts = self.images.T @ inner, inner.sum(axis=0), hidden.T @ outer, outer.sum(axis=0)
        return np.concatenate([part.ravel() for part in parts]) + DECAY * x


images, digits = load_digits(return_X_y=True)
random = np.random.default_rng(0)
test, training = np.split(random.permutation(len(digits)), [360])
parts = np.array_split(training[np.argsort(digits[training])], AGENTS)  # Each agent sees two or three digits.

costs = [CrossEntropy(images[rows] / 16, digits[rows]) for rows in parts]
problem = sa.Problem(costs, x0=0.1 * random.standard_normal(ENDS[-1]), convex=False)
protocol = sa.make_protocol("sonata-momentum", surrogate="linear", tau=2, step=1, momentum=0.9, mixing_rounds=4)


def accuracy(state):
    """That of agent 0, on all ten digits."""
    return {"test_accuracy": np.mean(forward(state["x"][0], images[test] / 16)[1].argmax(axis=1) == digits[test])}


simulation = sa.Simulation(problem, sa.Network("rewired", agents=AGENTS), protocol)
result = simulation.run(stationarity=1e-2, observe=accuracy)
history = result.history
for round in np.linspace(0, result.rounds, 6).astype(int):
    print(
        f"round {round:4}: objective {history['objective'][round]:.3f}, accuracy {history['test_accuracy'][round]:.1%}"
    )
result.plot().savefig("neural-network.png")

assert result.status == "converged"
assert history["test_accuracy"][-1] > 0.95
