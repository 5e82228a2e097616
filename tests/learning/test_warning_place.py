"""Where the warnings of `fit` point."""

import numpy as np
import pytest

from prefnet import Preferences, fit


def test_a_warning_points_at_the_line_that_called_fit():
    Z = np.random.default_rng(0).random((40, 2))
    with pytest.warns(UserWarning, match="The data say that less") as raised:
        fit(Preferences.ratings(Z, Z @ [1, -1]), max_iter=2, members=1)
    assert {warning.filename for warning in raised} == {__file__}
