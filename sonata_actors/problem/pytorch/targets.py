"""How a module's output meets its targets: the loss, what counts as a prediction, and the score."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch.nn import functional

from sonata_actors.errors import InputError, count, quote

_THRESHOLDS = {
    functional.binary_cross_entropy_with_logits: 0.0,
    torch.nn.BCEWithLogitsLoss: 0.0,
    functional.binary_cross_entropy: 0.5,
    torch.nn.BCELoss: 0.5,
}


@dataclass(frozen=True)
class Targets:
    loss: Any
    kind: Literal["classes", "two classes", "values", "other"]
    """Classes have an output each, on axis 1, and two classes may share one. Other outputs can't be scored."""
    shape: tuple[int, ...]
    """Of one row's target, as the loss takes it."""
    dtype: Any
    outputs: int
    threshold: float = 0.0

    @classmethod
    def of(cls, output: Any, y: Any, loss: Any) -> "Targets":
        """`output` is the module's for a few rows."""
        if loss is not None and (isinstance(loss, type) or not callable(loss)):
            raise InputError(
                "loss must be a function of the output and the targets, such as torch.nn.functional.cross_entropy "
                f"or torch.nn.MSELoss(), not {quote(loss)}"
            )
        if not isinstance(output, torch.Tensor):
            if loss is None:
                raise InputError(
                    f"the module returns a {type(output).__name__}, not a tensor; give a loss that takes that"
                )
            return cls(loss, "other", y.shape[1:], y.dtype, 0)
        shape, size, dtype = tuple(output.shape[1:]), y[0].size, output.detach().numpy().dtype
        whole, outputs = bool((y == np.round(y.astype(np.float64))).all()), shape[0] if shape else 1
        if (
            whole
            and outputs > 1
            and size == np.prod(shape[1:])
            and (loss is None or y.dtype.kind != "f" or _takes_classes(loss))
        ):
            return cls(loss or functional.cross_entropy, "classes", shape[1:], np.int64, outputs)
        if size == np.prod(shape):
            if loss is None and y.dtype.kind != "f" and size == 1:
                raise InputError(
                    "y holds whole numbers, which are taken for classes, but the module has one output; give it an "
                    "output for each class, or pass y as floats, or a loss such as torch.nn.BCEWithLogitsLoss()"
                )
            threshold = next((at for kind, at in _THRESHOLDS.items() if kind in (loss, type(loss))), None)
            if threshold is not None and whole:
                return cls(loss, "two classes", shape, dtype, outputs, threshold)
            return cls(
                loss or functional.mse_loss, "other" if _takes_classes(loss) else "values", shape, dtype, outputs
            )
        if loss is None:
            raise InputError(
                f"the module's output for a row has shape {shape}, which doesn't fit a target of shape {y.shape[1:]}; "
                "for numbers the two must be alike, and classes must be whole numbers, with an output for each"
            )
        return cls(loss, "other", y.shape[1:], dtype if y.dtype.kind == "f" else y.dtype, outputs)

    def shaped(self, y: Any, name: str) -> Any:
        """As the loss takes them."""
        if y[0].size != np.prod(self.shape):
            raise InputError(f"a target of {name} has shape {y.shape[1:]}, but those of y have {self.shape}")
        wrong = (y < 0) | (y >= self.outputs) | (y % 1 != 0) if self.kind == "classes" else np.zeros(0, bool)
        for outside in y[wrong & (y != IGNORED)] if wrong.any() else ():
            raise InputError(
                f"{name} has the class {outside:g}, but the module has {count(self.outputs, 'output')}, for the "
                f"classes 0 to {self.outputs - 1}; number the classes from 0, and give it an output for each"
            )
        return y.reshape(len(y), *self.shape).astype(self.dtype, copy=False)

    def predictions(self, output: Any) -> Any:
        if self.kind == "classes":
            return output.argmax(axis=1)
        output = output[:, 0] if list(self.shape) == [1] else output
        return (output > self.threshold).astype(np.int64) if self.kind == "two classes" else output

    def score(self, output: Any, targets: Any) -> dict[str, float]:
        found = self.predictions(output).reshape(targets.shape)
        if self.kind == "values":
            return {"rmse": float(np.sqrt(np.mean(np.square(found - targets, dtype=np.float64))))}
        right = (found == targets)[targets != IGNORED]
        return {"accuracy": float(right.mean()) if np.isfinite(output).all() else np.nan}


IGNORED = -100
"""The class that PyTorch's losses skip, as for padding."""


def _takes_classes(loss: Any) -> bool:
    functions = functional.cross_entropy, functional.nll_loss
    return loss in functions or isinstance(loss, torch.nn.CrossEntropyLoss | torch.nn.NLLLoss)
