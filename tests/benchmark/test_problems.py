"""The arguments of the random test problems."""

import pytest

from prefnet import PrefnetError, benchmark


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((3, 0, 6), "constraints .* at least 1;"), ((3, 5, 6, -1), "seed .* at least 0;")],
)
def test_a_refusal_gives_the_least_value_as_a_number(arguments, message):
    with pytest.raises(PrefnetError, match=message):
        benchmark.random_problem(*arguments)
