"""The numbers that the pages get."""

import numpy as np
import pytest

from sonata_actors.views.page.frames import rounded


@pytest.mark.parametrize("rows", [2, 500])
def test_numbers_have_the_six_digits_that_printing_gives_and_none_where_they_are_not_finite(rows):
    draw = np.random.default_rng(rows)
    values = draw.normal(size=(rows, 5)) * 10.0 ** draw.integers(-15, 25, (rows, 5))
    values[0] = 0.0, np.nan, np.inf, -np.inf, 999_999.9
    expected = [[float(f"{value:.6g}") if np.isfinite(value) else None for value in row] for row in values]
    assert rounded({"values": values, "count": rows}) == {"values": expected, "count": rows}
    assert rounded(np.tile([1.2345678e-300, -1.2345678e300], rows))[:2] == pytest.approx(
        [1.23457e-300, -1.23457e300], rel=1e-12, abs=0
    )
