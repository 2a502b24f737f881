"""Whether a direction exists in which no row's margin falls and some rise. Then no coefficients are best."""

from typing import Any

import numpy as np
from scipy import sparse

from sonata_actors.problem.costs import RowLoss
from sonata_actors.problem.softmax import Softmax


def separable(cost: RowLoss | Softmax, coefficients: int, *, up: bool, down: bool) -> bool:
    """`up` and `down` say which ways the first `coefficients` coordinates may go without bound."""
    from scipy.optimize import linprog

    features, targets = sparse.csr_array(cost.rows.features), cost.rows.targets
    margins: Any
    if isinstance(cost, Softmax):  # A margin for each row against each other class.
        classes, blocks = np.eye(cost.classes), []
        for own, other in zip(*np.nonzero(1 - classes), strict=True):
            blocks.append(sparse.kron(features[np.flatnonzero(targets == own)], (classes[own] - classes[other])[None]))
        margins = sparse.csr_array(sparse.vstack(blocks))
    else:
        margins = sparse.csr_array(sparse.diags_array(targets) @ features)
    total, size = margins.sum(axis=0), abs(margins).sum(axis=0)
    if up and down and ((size > 0) & (np.abs(total) >= (1 - 1e-12) * size)).any():  # One column alone does it.
        return True
    bounds = [(-float(down), float(up))] * coefficients + [(-1.0, 1.0)] * (margins.shape[1] - coefficients)
    best = linprog(-total, A_ub=-margins, b_ub=np.zeros(margins.shape[0]), bounds=bounds)
    return bool(best.success and -(best.fun or 0.0) > 1e-7 * size.max())
