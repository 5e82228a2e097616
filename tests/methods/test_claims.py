"""What a study says of what it has learned: true, and in agreement with itself."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau

from experiments import study_claims
from prefnet import Problem, Study
from tests.haste import hastened

FLATS = Path(__file__).parents[2] / "examples" / "flats.csv"


def study_of_flats(seed, ratings_of):
    flats = pd.read_csv(FLATS)
    name, rent, area, commute = (
        flats.filter(regex=f"(?i)^{start}").iloc[:, 0]
        for start in ("flat|^name", "rent", "area", "commute")
    )
    goals = ([area.name, "Balcony"], [rent.name, commute.name], name.name)
    traits = {"categories": ["District"], "free": ["Floor"], "missing": "keep"}
    study = Study(Problem.from_table(FLATS, *goals, **traits), seed=seed)
    ratings = np.round(ratings_of(rent, area, commute.fillna(35)).to_numpy())
    while (question := study.ask()) is not None:
        study.tell(ratings[question.x[:, 0].astype(int)].tolist())
    return study.result, -kendalltau([study.result.ranking.index(own) for own in name], ratings)[0]


@pytest.mark.parametrize("seed", [0, 3])
def test_a_person_who_never_errs_is_not_explained_by_likings(seed):
    def rating(rent, area, commute):
        return 50 * (1560 - rent) / 990 + 30 * (area - 40) / 59 + 20 * (52 - commute) / 40

    result, tau = study_of_flats(seed, rating)
    shares = [own["value"] for own in result.learned["importances"]]
    assert shares == pytest.approx([0.3, 0, 0.5, 0.2], abs=0.07)
    assert tau > 0.85
    assert not any("in no objective" in note for note in result.notes)


@pytest.mark.parametrize("seed", range(4))
def test_the_statements_of_a_result_agree_even_if_ratings_follow_no_column(seed):
    with hastened():
        result, _ = study_of_flats(seed, lambda rent, area, _: 50 + 45 * np.sin(rent * area + seed))
    importances = result.learned["importances"]
    assert sum(own["value"] for own in importances) == pytest.approx(1)
    assert all(own["low"] <= own["value"] <= own["high"] for own in importances)
    # Where the result is the best row, nothing is left to gain, and nowhere more than the scale.
    is_sure = any("for you is over 95%" in sentence for sentence in result.lessons())
    assert result.learned["left_to_gain"] <= (0.05 if is_sure else 1)


def test_ranges_and_the_gain_left_are_about_right_on_linear_problems():
    runs = [study_claims.Run("linear", "steady", study_claims.VALUES[s], s) for s in range(7)]
    results = list(map(study_claims.measured, runs))
    assert np.mean([holds for own in results for holds in own["held"]]) > 0.6
    claimed, lost = (np.mean([own[key] for own in results]) for key in ("claimed", "lost"))
    assert 1 / 3 < claimed / lost < 3
