"""Decentralized SGD as a PyTorch user would write it, for the tests and the benchmark to compare with."""

import copy

import torch
from torch.nn.utils import parameters_to_vector, vector_to_parameters


class PlainLoop:
    def __init__(self, module, parts, weights, step):
        """`parts` has each agent's X and y."""
        self.models, self.parts = [copy.deepcopy(module) for _ in parts], parts
        self.weights, self.step = torch.tensor(weights, dtype=torch.float32), step

    def round(self, batches):
        """`batches` has the numbers of each agent's rows."""
        for model, (X, y), rows in zip(self.models, self.parts, batches, strict=True):
            model.zero_grad()
            torch.nn.functional.cross_entropy(model(X[rows]), y[rows]).backward()
        with torch.no_grad():
            for model, mixed in zip(self.models, self.weights @ self.x(), strict=True):
                vector_to_parameters(mixed, model.parameters())
                for parameter in model.parameters():
                    parameter.sub_(parameter.grad, alpha=self.step)

    def x(self):
        return torch.stack([parameters_to_vector(model.parameters()) for model in self.models]).detach()
