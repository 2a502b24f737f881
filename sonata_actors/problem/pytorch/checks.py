"""What is tried before a run, so that a module or rows that can't be trained are named as the cause."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from sonata_actors.arrays import Precision
from sonata_actors.errors import InputError, listing
from sonata_actors.problem.pytorch.cost import CHUNK, ModuleCost
from sonata_actors.problem.pytorch.flat import Flat
from sonata_actors.problem.pytorch.targets import is_mean


def as_rows(given: Any, name: str, precision: Precision | None = None) -> Any:
    """A tensor or an array, as an array. With a `precision`, all but whole numbers are converted to it."""
    try:
        rows = given.detach().cpu().numpy() if isinstance(given, torch.Tensor) else np.asarray(given)
        rows = rows.astype(np.float64) if rows.dtype == object else rows
    except (TypeError, ValueError):
        rows = np.array("")
    if rows.dtype.kind not in "biuf" or not rows.ndim or not rows.size:
        advice = "; number the classes from 0, as np.unique(y, return_inverse=True) does" if name.endswith("y") else ""
        raise InputError(f"{name} must be a dense tensor or array of numbers, with one row or more{advice}")
    if precision and rows.dtype.kind == "f":
        with np.errstate(over="ignore"):
            rows = rows.astype(precision, copy=False)
    if len(gaps := np.flatnonzero(~np.isfinite(rows).reshape(len(rows), -1).all(axis=1))):
        raise InputError(f"row {gaps[0]} of {name} has a value that is not finite; fill it in, or leave the row out")
    return rows


def as_pair(X: Any, y: Any, precision: Precision, prefix: str = "") -> tuple[Any, Any]:
    inputs, targets = as_rows(X, f"{prefix}X", precision), as_rows(y, f"{prefix}y")
    if len(inputs) != len(targets):
        raise InputError(f"{prefix}X has {len(inputs):,} rows, but {prefix}y has {len(targets):,}")
    return inputs, targets


@contextmanager
def blaming(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{what}: {type(error).__name__}: {error}") from error


def first_trial(flat: Flat, few: Any) -> tuple[Flat, Any, Any]:
    """Run a copy on a few rows. Returns the module as it has proved to be, the type that it takes, and its output."""
    trial = Flat(flat.module, random=True)
    with trial.at(trial.start(), training=True) as worker:
        before = {name: each.clone() for name, each in worker.module.named_buffers()}
        generator = torch.get_rng_state()
        with blaming(f"the module can't take rows of shape {few.shape[1:]}"):
            try:
                output = worker.module(torch.tensor(few))
            except (RuntimeError, TypeError):  # Whole numbers may be meant as indices, or as plain values.
                output = worker.module(torch.tensor(few := few.astype(flat.precision)))
        random = not torch.equal(generator, torch.get_rng_state())
        buffers = worker.module.named_buffers()
        changed = [name for name, each in buffers if name not in before or not torch.equal(each, before[name])]
    if changed:
        raise InputError(
            f"the module keeps running statistics ({listing(changed, 3)}), which would be no part of any agent's "
            "state; replace batch norm with torch.nn.GroupNorm or LayerNorm, "
            "or freeze the statistics by calling .eval() on that layer"
        )
    if isinstance(output, torch.Tensor) and output.shape[:1] != few.shape[:1]:
        raise InputError(f"the module's output for {len(few)} rows has shape {tuple(output.shape)}, not one for each")
    return Flat(flat.module, random), few.dtype, output


def doubts_of(loss: Any, output: Any, targets: Any) -> tuple[str, ...]:
    """Warnings of a loss that is not quite a mean over the rows. One that is nothing like it is refused."""
    tensor = isinstance(output, torch.Tensor)
    wanted = torch.tensor(targets)
    shapes = f"of shape {tuple(output.shape)}, " if tensor else ""
    with blaming(f"the module's output, {shapes}doesn't fit targets of shape {tuple(wanted.shape)} in the loss"):
        once = loss(output, wanted)
    if not (isinstance(once, torch.Tensor) and once.numel() == 1):
        raise InputError('the loss must return a tensor with one number, the mean over the rows: reduction="mean"')
    if not once.requires_grad:
        raise InputError("the loss has no gradient in the module's parameters; compute it with torch, and don't detach")
    with blaming("the loss fails on more rows"):
        twice = loss(torch.cat([output, output]), torch.cat([wanted, wanted])) if tensor else once
    if once.item() and abs(twice.item() / once.item() - 2) < 1e-3:
        raise InputError('the loss is a sum over the rows, and must be their mean: reduction="mean"')
    weighted = isinstance(loss, torch.nn.CrossEntropyLoss | torch.nn.NLLLoss) and loss.weight is not None
    if not weighted and (not tensor or is_mean(loss, output, wanted)):
        return ()
    return (
        "the loss is not a plain mean over the rows, as where it broadcasts, or divides by the weights of the classes "
        "or by a count of tokens, so the agents' losses don't add up to the pooled one; take a loss for each row, with "
        'reduction="none", and return the mean of those',
    )


def require_finite(pooled: ModuleCost, numbers: Any) -> None:
    """At the start. `numbers` has the number that each of the cost's rows had in X."""
    x = pooled.flat.start()
    with blaming("the module, or its loss, fails on the training rows"):
        if np.isfinite(pooled.value(x)).all() and np.isfinite(pooled.gradient(x)).all():
            return
        for row in range(min(pooled.row_count, 20 * CHUNK)):
            if not np.isfinite(value := pooled.batch(np.array([row])).value(x)[0]):
                raise InputError(
                    f"the module's loss is not finite at its first weights: it is {value} on row {numbers[row]}; "
                    "look for a logarithm, a root or a division, and scale X"
                )
    raise InputError("the module's loss, or its gradient, is not finite at its first weights; look for a root of 0")
