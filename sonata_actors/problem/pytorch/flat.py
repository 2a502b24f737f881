"""A module as a function of x, the flat vector of its trainable parameters."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from sonata_actors.arrays import Array, Precision
from sonata_actors.errors import InputError, listing, quote

_LOCK = threading.RLock()
"""The agents of a process take turns with one working copy, and with PyTorch's one random generator."""


@dataclass(frozen=True, eq=False)
class Flat:
    """x leaves out the frozen parameters, and has a tied one once. It keeps nothing from one call to the next."""

    module: Any
    """A copy of the user's, which is never run."""
    random: bool = False
    """Whether it draws random numbers, as dropout does."""

    @classmethod
    def of(cls, module: Any) -> "Flat":
        if not isinstance(module, torch.nn.Module):
            raise InputError(f"module must be an instance of torch.nn.Module, not {quote(module)}")
        if any(map(torch.nn.parameter.is_lazy, module.parameters())):
            raise InputError("the module has lazy layers, whose shapes are not known yet; call it once on a row of X")
        if devices := {str(each.device) for each in module.parameters()} - {"cpu"}:
            raise InputError(
                f"the module is on {listing(sorted(devices))}, and agents run on the CPU; pass module.cpu()"
            )
        kinds = {str(each.dtype) for each in _trainable(module).values() if each.numel()}
        if not kinds:
            raise InputError("the module has no parameter with requires_grad, so there is nothing to train")
        if kinds not in ({"torch.float32"}, {"torch.float64"}):
            raise InputError(
                f"the module's parameters are {listing(sorted(kinds))}, and must be all float32 or all float64; "
                "pass module.float()"
            )
        try:
            return cls(copy.deepcopy(module))
        except Exception as error:
            raise InputError(f"the module can't be copied: {error}") from error

    def __getstate__(self) -> dict[str, Any]:
        """A pickle would part the working copy's parameters from the vector that they are views of."""
        return {"module": self.module, "random": self.random}

    @cached_property
    def shapes(self) -> dict[str, list[int]]:
        return {name: list(each.shape) for name, each in _trainable(self.module).items()}

    @cached_property
    def precision(self) -> Precision:
        return np.float32 if next(iter(_trainable(self.module).values())).dtype == torch.float32 else np.float64

    @cached_property
    def weights(self) -> list[slice]:
        """The stretches of x that are matrices or kernels, and not biases or the like."""
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes.values())]).tolist()
        return [slice(*ends[place : place + 2]) for place, shape in enumerate(self.shapes.values()) if len(shape) > 1]

    def start(self) -> Array:
        return self.joined(list(_trainable(self.module).values()))

    def joined(self, tensors: Any) -> Array:
        joined: Array = np.concatenate([each.detach().numpy().ravel() for each in tensors])
        return joined

    def copy_at(self, x: Array) -> Any:
        module = copy.deepcopy(self.module)
        with torch.no_grad():
            for parameter, part in _parts(module, np.array(x, self.precision)):
                parameter.copy_(part)
        return module.eval()

    @contextmanager
    def at(self, x: Array, *, training: bool = False, seed: int = 0) -> Iterator["Worker"]:
        """The working copy, with x for its parameters. In `training`, each layer has the mode that the user gave it."""
        with _LOCK:
            worker = self._worker
            worker.x[:] = x
            worker.set_mode(training)
            if not self.random:
                yield worker
                return
            before = torch.get_rng_state()
            torch.default_generator.manual_seed(seed)
            try:
                yield worker
            finally:
                torch.set_rng_state(before)

    @cached_property
    def _worker(self) -> "Worker":
        return Worker(copy.deepcopy(self.module), self.start())


class Worker:
    """A module whose trainable parameters are views of `x`. That is quicker than `torch.func.functional_call`."""

    def __init__(self, module: Any, x: Array) -> None:
        self.module, self.x, self.parameters = module, x, list(_trainable(module).values())
        for parameter, part in _parts(module, x):
            parameter.data = part
        self._trained, self._training = [layer for layer in module.modules() if layer.training], True

    def set_mode(self, training: bool) -> None:
        if training != self._training:
            self._training = training
            for layer in self._trained:
                layer.training = training


def _trainable(module: Any) -> dict[str, Any]:
    return {name: each for name, each in module.named_parameters() if each.requires_grad}


def _parts(module: Any, x: Array) -> list[tuple[Any, Any]]:
    """Each trainable parameter, with the view of x that stands for it."""
    parameters = list(_trainable(module).values())
    parts = torch.from_numpy(x).split([each.numel() for each in parameters])
    return [(each, part.view(each.shape)) for each, part in zip(parameters, parts, strict=True)]
