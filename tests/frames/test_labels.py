"""From key columns to integers, against pandas' own groupby."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtfit.frames import labels

TEXT_DTYPES = [object, "string[python]", "string[pyarrow]"]


def assert_as_groupby(*columns, reference=None):
    found = labels.label_rows(columns, len(columns[0]))
    frame = pd.concat(columns, axis=1, keys=range(len(columns)))
    frame = frame if reference is None else frame.astype(reference)
    expected = frame.groupby(list(frame.columns), dropna=False, observed=True).ngroup()
    assert 0 <= found.values().min() <= found.values().max() < found.possible
    assert np.unique(found.values(), return_inverse=True)[1].tolist() == expected.tolist()


def drawn(values, dtype, seed=0):
    return pd.Series(values, dtype=dtype).sample(600, replace=True, random_state=seed, ignore_index=True)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    texts=st.lists(st.text("abé", max_size=30), min_size=1, max_size=12),
    dtype=st.sampled_from(TEXT_DTYPES),
)
def test_texts(texts, dtype):
    assert_as_groupby(drawn(texts, dtype))


@pytest.mark.parametrize("dtype", TEXT_DTYPES)
def test_texts_that_are_sliced_joined_missing_empty_or_all_different(dtype):
    column = drawn(["congruent", "incongruent", "", "neutral"], dtype)
    assert_as_groupby(column[101:450])
    assert_as_groupby(column[::-2])
    assert_as_groupby(pd.concat([column[7:200], column[300:]], ignore_index=True))
    assert_as_groupby(column.mask(column == "neutral"))
    assert_as_groupby(drawn([""], dtype))
    assert_as_groupby(pd.Series([f"item {i % 500}" for i in range(600)], dtype=dtype))


def test_values_that_are_equal_but_not_in_their_bits():
    assert_as_groupby(drawn([0.0, -0.0, np.nan, -np.nan, 1.5], float))
    # groupby does not sort numbers that are objects if None is among them, so it is given them as floats.
    assert_as_groupby(drawn([1, 1.0, 2, None, np.nan], object), reference=float)


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_several_columns(count):
    columns = [
        drawn([10**12, -5, 7], "int64", 1),
        drawn([True, False], bool, 2),
        drawn(["2020-01-02", None, "2020-01-01"], "datetime64[ns]", 3),
        drawn(range(1, 200), "int16", 4),
        drawn(["b", "a", None], "category", 5),
    ]
    assert_as_groupby(*columns[:count])


def test_integers_in_the_other_byte_order():
    values = np.tile([256, 512], 300).astype(np.dtype("int16").newbyteorder())
    found = labels.label_rows([pd.Series(values)], len(values))
    assert found.values()[0] < found.values()[1] < found.possible
