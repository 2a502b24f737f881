"""What a fitted model says of rows that it was not trained on."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.errors import InputError
from sonata_actors.problem.data.dataset import Dataset
from sonata_actors.problem.data.encoding import Encoding
from sonata_actors.problem.data.scaling import Units

if TYPE_CHECKING:
    from sonata_actors.problem.fitting import Fit


def predict(fit: "Fit", units: Units, x: Array, rows: Any) -> Any:
    try:
        features, unseen = Encoding.of(fit.data).features(rows)
    except InputError as error:
        raise InputError(f"X does not match the training rows: {error}") from None
    if unseen:
        raise InputError(f"X does not match the training rows: {unseen[0]}")
    if len(gaps := np.flatnonzero(~np.isfinite(np.asarray(abs(features).sum(axis=1))))):
        raise InputError(f"row {gaps[0]} of X has a missing value; fill it in, or leave the row out")
    found = units.predict(x, features)
    if not units.classes:
        return found
    labels = np.array(fit.data.label_values) if fit.data.label_values else fit.classes.astype(fit.data.target_dtype)
    return labels[found.astype(np.int64)]


def score_rows(units: Units, classes: Array, test: Dataset, x: Array) -> dict[str, float]:
    found = units.predict(x, test.features)
    if not units.classes:
        return {"rmse": float(np.sqrt(np.mean(np.square(found - test.target))))}
    right = float(np.mean(classes[found.astype(np.int64)] == test.target))
    return {"accuracy": right if np.isfinite(x).all() else np.nan}
