"""Wrong answers to the exercises, which their checks must turn down."""

import networkx as nx
import numpy as np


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
