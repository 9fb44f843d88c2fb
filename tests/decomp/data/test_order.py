"""Order statistics against NumPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from decomp.data.order import median, quantiles


@given(arrays(float, array_shapes(max_dims=2, max_side=9), elements=st.floats(-1e6, 1e6)), st.floats(0, 1))
def test_quantiles_are_numpys(values, share):
    expected = np.quantile(values, [share, 0.5], axis=0)
    np.testing.assert_allclose([*quantiles(values, share), median(values)], expected, atol=1e-6)


def test_no_values_have_no_median():
    assert np.isnan(median([])) and np.isnan(median(np.empty((0, 3)))).tolist() == [True] * 3
