"""How a module's output meets its targets: the loss, what counts as a prediction, and the score."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import torch
from torch.nn import functional

from sonata_actors.errors import InputError, count, quote

IGNORED = -100
"""The class that PyTorch's losses skip, as for padding."""

_BINARY = {functional.binary_cross_entropy_with_logits: 0.0, functional.binary_cross_entropy: 0.5}
"""With the output above which each means class 1."""


@dataclass(frozen=True)
class Targets:
    loss: Any
    kind: Literal["classes", "two classes", "values", "other"]
    """Classes have an output each, and two classes may share one. Other outputs can't be scored."""
    shape: tuple[int, ...]
    """Of one row's target, as the loss takes it."""
    dtype: Any
    output_shape: tuple[int, ...] = ()
    """For one row."""
    axis: int = 0
    """Of that, along which the classes lie."""
    threshold: float = 0.0

    @classmethod
    def of(cls, output: Any, y: Any, tried: Any, loss: Any) -> "Targets":
        """`output` is the module's for the rows whose numbers are `tried`."""
        if loss is not None and (isinstance(loss, type) or not callable(loss)):
            raise InputError(
                "loss must be a function of the output and the targets, such as torch.nn.functional.cross_entropy "
                f"or torch.nn.MSELoss(), not {quote(loss)}"
            )
        if not isinstance(output, torch.Tensor):
            if loss is None:
                raise InputError(f"the module returns a {type(output).__name__}, not a tensor; give a loss for that")
            return cls(loss, "other", y.shape[1:], y.dtype)
        shape, size, dtype = tuple(output.shape[1:]), y[0].size, output.detach().numpy().dtype
        whole = bool((y == np.round(y.astype(np.float64))).all())
        if loss is None or _takes_classes(loss):
            if whole and shape and shape[0] > 1 and size == np.prod(shape[1:]):
                return cls(loss or functional.cross_entropy, "classes", shape[1:], np.int64, shape)
        elif y.dtype.kind in "iu" and (axis := _axis_of_classes(shape, y)) is not None:
            return cls(loss, "classes", y.shape[1:], np.int64, shape, axis)
        if size == np.prod(shape):
            if loss is None and y.dtype.kind != "f" and size == 1:
                raise InputError(
                    "y holds whole numbers, which are taken for classes, but the module has one output; give it an "
                    "output for each class, or pass y as floats, or a loss such as torch.nn.BCEWithLogitsLoss()"
                )
            return cls._one_for_each(loss or functional.mse_loss, output, y, tried, dtype)
        if loss is None:
            raise InputError(
                f"the module's output for a row has shape {shape}, which doesn't fit a target of shape {y.shape[1:]}; "
                "for numbers the two must be alike, and classes must be whole numbers, with an output for each"
            )
        return cls(loss, "other", y.shape[1:], dtype if y.dtype.kind == "f" else y.dtype, shape)

    @classmethod
    def _one_for_each(cls, loss: Any, output: Any, y: Any, tried: Any, dtype: Any) -> "Targets":
        """A loss may want a column or a vector, and would silently broadcast the other. So both are tried."""
        shape, wanted = tuple(output.shape[1:]), torch.tensor(y[tried].astype(dtype))
        fitting = (one for one in (shape, y.shape[1:]) if is_mean(loss, output, wanted.reshape(-1, *one)))
        found = cls(loss, "other" if _takes_classes(loss) else "values", next(fitting, shape), dtype, shape)
        for binary, threshold in _BINARY.items() if np.isin(y, (0, 1)).all() else ():
            named = isinstance(loss, torch.nn.BCELoss if threshold else torch.nn.BCEWithLogitsLoss)
            ours, theirs = (
                _value(loss, output, wanted.reshape(-1, *found.shape)),
                _value(binary, output, wanted.reshape(output.shape)),
            )
            if named or math.isclose(ours, theirs, rel_tol=1e-5):
                return replace(found, kind="two classes", threshold=threshold)
        return found

    def shaped(self, y: Any, name: str) -> Any:
        """As the loss takes them."""
        if y[0].size != np.prod(self.shape):
            raise InputError(f"a target of {name} has shape {y.shape[1:]}, but those of y have {self.shape}")
        outputs = self.output_shape[self.axis] if self.output_shape else 1
        wrong = (y < 0) | (y >= outputs) | (y % 1 != 0) if self.kind == "classes" else np.zeros(0, bool)
        for outside in y[wrong & (y != IGNORED)] if wrong.any() else ():
            raise InputError(
                f"{name} has the class {outside:g}, but the module has {count(outputs, 'output')}, for the "
                f"classes 0 to {outputs - 1}; number the classes from 0, and give it an output for each"
            )
        return y.reshape(len(y), *self.shape).astype(self.dtype, copy=False)

    def predictions(self, output: Any) -> Any:
        if self.kind == "classes":
            return output.argmax(axis=1 + self.axis)
        output = output[:, 0] if list(self.output_shape) == [1] else output
        return (output > self.threshold).astype(np.int64) if self.kind == "two classes" else output

    def score(self, output: Any, targets: Any) -> dict[str, float]:
        found = self.predictions(output).reshape(targets.shape)
        if self.kind == "values":
            return {"rmse": float(np.sqrt(np.mean(np.square(found - targets, dtype=np.float64))))}
        right = (found == targets)[targets != IGNORED]
        return {"accuracy": float(right.mean()) if np.isfinite(output).all() else np.nan}


def is_mean(loss: Any, output: Any, targets: Any) -> bool:
    """Whether the loss of some rows is the mean of that of their two halves."""
    if not (half := len(targets) // 2):
        return True
    first, second, both = (
        _value(loss, output[rows], targets[rows]) for rows in (slice(half), slice(half, 2 * half), slice(2 * half))
    )
    return math.isclose((first + second) / 2, both, rel_tol=1e-5, abs_tol=1e-7)


def _value(loss: Any, output: Any, targets: Any) -> float:
    """NaN where it fails. PyTorch's warning of a broadcast is left for a real run."""
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        try:
            return float(loss(output, targets))
        except Exception:
            return math.nan


def _axis_of_classes(shape: tuple[int, ...], y: Any) -> int | None:
    """Under a loss of the user's own, if only one axis of the output can be meant."""
    axes = [axis for axis in range(len(shape)) if shape[:axis] + shape[axis + 1 :] == y.shape[1:] and shape[axis] > 1]
    return axes[0] if len(axes) == 1 and np.isin(y, [IGNORED, *range(shape[axes[0]])]).all() else None


def _takes_classes(loss: Any) -> bool:
    functions = functional.cross_entropy, functional.nll_loss
    return loss in functions or isinstance(loss, torch.nn.CrossEntropyLoss | torch.nn.NLLLoss)
