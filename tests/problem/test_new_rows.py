"""Test rows, rows to predict and the parts of a table all go through the encoding that training fixed."""

from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest

import sonata_actors as sa
from sonata_actors.problem.data.dataset import make_dataset
from sonata_actors.problem.data.moments import Moments
from sonata_actors.problem.data.summaries import merge, summarize
from tests.helpers import scenario

TARGETS = ["number", "bool", "code", "word"]
QUICK = {"network.kind": "complete", "network.agents": 3, "protocol.name": "sonata-adaptive", "engine.name": "stacked"}


def table(seed, rows=90):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "Height": random.normal(170, 9, rows).round(2),
            "km": random.integers(1100, 9900, rows),
            "region": random.choice(["east", "north", "west"], rows),
            "owns": random.random(rows) < 0.5,
            "3": random.normal(size=rows).round(3),
        }
    )
    score = (frame.Height - 170) / 9 + frame.km / 3000 + 2 * (frame.region == "north") + frame.owns - frame["3"]
    score += random.normal(size=rows)
    three = np.digitize(score, np.quantile(score, [1 / 3, 2 / 3]))
    targets = [score.round(3), score > score.median(), 7 + 2 * (three > 0), np.array(["low", "mid", "top"])[three]]
    return frame, pd.Series(targets[seed % len(TARGETS)], name="y")


def fitted(features, target, **options):
    problem = sa.Problem.from_arrays(features, target, agents=3, l2=0.1, **options)
    return sa.Simulation(problem, sa.Network("complete", agents=3), "sonata-adaptive", engine="stacked").run()


def retyped(frame, random):
    """The same values in other dtypes, and with the columns in another order."""
    kinds = {"f": ["Float64", object, "float64[pyarrow]"], "i": [float, "Int64", "int32", "category", object]}
    kinds |= {"b": ["boolean", object, int, float], "O": ["category", "string", object]}
    typed = {
        name: column.astype(random.choice(np.array(kinds[column.dtype.kind], object))) for name, column in frame.items()
    }
    return pd.DataFrame(typed)[random.permutation(frame.columns)]


def score_of(predicted, target):
    if target.dtype.kind == "f":
        name, score = "rmse", np.sqrt(np.mean(np.square(predicted - target)))
    else:
        name, score = "accuracy", np.mean(predicted == target)
    return {"rows": len(target), name: pytest.approx(score), "worst": ANY}


@pytest.mark.parametrize("seed", range(16))
def test_the_training_rows_give_the_same_predictions_in_any_frame(seed):
    (features, target), random = table(seed), np.random.default_rng(seed)
    result, order = fitted(features, target), random.permutation(len(target))
    expected = result.predict(features)
    assert expected.dtype.kind == np.asarray(target.tolist()).dtype.kind
    again = retyped(features, random).iloc[order]
    assert pd.Series(result.predict(again)).tolist() == pytest.approx(expected[order].tolist())
    assert pd.Series(result.predict(features.to_numpy())).tolist() == pytest.approx(expected.tolist())
    labels = retyped(target.to_frame(), random)["y"].iloc[order]
    assert fitted(features, target, test=(again, labels)).test == score_of(expected, target)


SAVED = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "semicolons": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "tabs": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "spaces": lambda frame, path: frame.to_csv(path, index=False, sep=" "),
    "quoted": lambda frame, path: frame.rename(columns=str.upper).to_csv(path, index=False, quoting=1),
    "with an index": lambda frame, path: frame.to_csv(path, lineterminator="\r\n"),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


@pytest.mark.parametrize("seed", range(3 * len(SAVED)))
def test_the_training_rows_give_the_same_predictions_in_any_file(seed, tmp_path):
    (features, target), random = table(seed), np.random.default_rng(seed)
    features = features.rename(columns={"3": "noise"})
    whole, ways = (
        features.assign(y=target),
        [random.choice([way for way in SAVED if "index" not in way]), list(SAVED)[seed % len(SAVED)]],
    )
    paths = tmp_path / f"train.{ways[0]}", tmp_path / f"test.{ways[1]}"
    SAVED[ways[0]](whole, paths[0])
    SAVED[ways[1]](whole.sample(frac=1, random_state=seed)[random.permutation(whole.columns)], paths[1])
    result = scenario(data={"file": paths[0], "test": paths[1]}, problem__l2=0.1, **QUICK).run()
    predicted = result.predict(features)
    if target.dtype.kind == "b" and predicted.dtype.kind == "U":
        predicted = np.char.lower(predicted) == "true"
    assert result.test == score_of(predicted, target)
    assert result.test == pytest.approx(fitted(features, target, test=(features, target)).test, rel=1e-4)


@pytest.mark.parametrize("names", [["a", "b", "c"], [0, 1, 2], [1, 2, 3], ["age", "size", "3"]])
def test_columns_are_matched_by_name_even_if_that_is_a_number(names):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=names)
    result = fitted(frame, frame.to_numpy() @ [1, 10, 100])
    np.testing.assert_allclose(result.predict(frame[names[::-1]]), result.predict(frame.to_numpy()))


def test_a_frame_with_one_more_column_than_the_training_array_is_refused():
    features = np.random.default_rng(0).normal(size=(60, 3))
    with pytest.raises(sa.InputError, match="it has 4 columns"):
        fitted(features, features[:, 0]).predict(pd.DataFrame(features[:, [0, 1, 2, 0]]))


def test_a_code_is_the_same_category_as_a_float():
    codes = np.arange(60) % 3 + 1
    gapped = pd.DataFrame({"g": pd.Series([np.nan, *codes[1:]]).astype("category")})
    result = fitted(pd.DataFrame({"g": pd.Categorical(codes)}), 10.0 * codes, test=(gapped, 10.0 * codes))
    assert result.warnings == ["1 test row with a missing value left out"]
    assert result.test["rmse"] == pytest.approx(np.sqrt(np.mean((result.predict(gapped[1:]) - 10 * codes[1:]) ** 2)))
    assert result.test["rmse"] < 3


@pytest.mark.parametrize("first", [10**15 + 1, 2**53])
@pytest.mark.parametrize("classes", [2, 3])
def test_labels_keep_all_their_digits(first, classes):
    features = table(0)[0][["Height"]]
    codes = np.digitize(features.Height, [166, 174][: classes - 1])
    result = fitted(features, first + codes, loss="softmax", test=(features, first + codes))
    assert list(result.model["classes"]) == [str(first + code) for code in range(classes)]
    assert (result.predict(features) - first).tolist() == fitted(features, codes, loss="softmax").predict(
        features
    ).tolist()
    assert result.test["accuracy"] == np.mean(result.predict(features) == first + codes)


@pytest.mark.parametrize(("dtype", "kind"), [("boolean", "b"), ("Int64", "i"), ("uint8", "u"), ("Float64", "f")])
def test_labels_keep_their_type(dtype, kind):
    features, target = table(1)
    assert fitted(features, target.astype(dtype)).predict(features).dtype.kind == kind


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, y: (X.sample(frac=1, random_state=0), y), "in another order"),
        (lambda X, y: (X.assign(km=np.inf), y), "'km' holds an infinite"),
        (lambda X, y: (X, y + np.inf), "'y' holds an infinite"),
        (lambda X, y: (pd.concat([X, X.km], axis=1), y), "more than one column is called 'km'"),
        (lambda X, y: (X.assign(km=pd.Timestamp(2020, 1, 1)), y), "looks like dates"),
    ],
)
def test_test_rows_are_checked_as_training_rows_are(spoil, message):
    features, target = table(0)
    with pytest.raises(sa.InputError, match=message):
        fitted(features, target, test=spoil(features, target))


def test_a_checkpoint_notices_changed_test_rows(tmp_path):
    features, target = table(0)

    def simulation(labels):
        problem = sa.Problem.from_arrays(features, target, agents=3, test=(features, labels))
        return sa.Simulation(problem, sa.Network("ring", agents=3), sa.Sonata(step=0.5))

    simulation(target).save(tmp_path / "saved")
    simulation(target.copy()).restore(tmp_path / "saved")
    with pytest.raises(sa.InputError, match="other test rows"):
        simulation(target + 0.01 * (target.index == 5)).restore(tmp_path / "saved")


@pytest.mark.parametrize("seed", range(8))
def test_merged_summaries_encode_and_scale_as_the_pooled_table_does(seed):
    """The parts are sorted, so that some lack a category or a class."""
    (features, target), random = table(seed), np.random.default_rng(seed)
    features = features.assign(Height=features.Height.mask(random.random(90) < 0.1) + 1e9, same=4.0)
    order = np.lexsort([features.region, target] if seed < 4 else [target, features.region])
    features, target = features.iloc[order], target.iloc[order]
    parts = [(features[start:end], target[start:end]) for start, end in ((0, 12), (12, 70), (70, 90))]
    parts[1] = parts[1][0][random.permutation(features.columns)].rename(columns=str.upper), parts[1][1]

    merged = merge({f"part {n}": summarize(*part, many_classes=False) for n, part in enumerate(parts)})
    pooled, encoded = make_dataset(features, target), [merged.encoding.rows(*part) for part in parts]
    assert (merged.encoding.names, merged.encoding.labels) == (pooled.names, pooled.labels)
    np.testing.assert_array_equal(np.vstack([part.features for part in encoded]), pooled.features)
    np.testing.assert_array_equal(np.hstack([part.target for part in encoded]), pooled.target)
    np.testing.assert_allclose(merged.moments.mean, pooled.features.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(merged.moments.deviation, pooled.features.std(axis=0), rtol=1e-6)
    np.testing.assert_array_equal(merged.moments.constant, Moments.of(pooled.features).constant)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X.drop(columns="km"), "south: it lacks column 'km', which north has"),
        (lambda X: X.assign(more=1), "south: it has column 'more', which north lacks"),
        (lambda X: X.assign(region=1), "south: column 'region' holds text here and numbers in north, or the reverse"),
    ],
)
def test_parts_that_do_not_fit_together_are_named(spoil, message):
    features, target = table(0)
    parts = {"north": features, "south": spoil(features)}
    with pytest.raises(sa.InputError, match=message):
        merge({name: summarize(part, target, many_classes=False) for name, part in parts.items()})
