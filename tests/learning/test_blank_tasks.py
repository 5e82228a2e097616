"""A survey with several tasks in a row, none of which has been filled in."""

import pytest

from prefnet import Preferences, PrefnetError


def test_a_survey_whose_tasks_are_all_blank_is_refused():
    frame = {"person": [1, 2]}
    for task in (1, 2):
        frame[f"choice_{task}"] = [None, None]
        frame |= {f"cost_{task}_{option}": [None, None] for option in (1, 2, 3)}
    with pytest.raises(PrefnetError, match="no judgment that can be used: every task is blank"):
        Preferences.from_frame(frame, choice="choice", minimize=["cost"], group="person")
