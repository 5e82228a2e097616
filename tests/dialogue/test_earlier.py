"""Earlier studies, as a later one reads them."""

import numpy as np

from prefnet import Problem
from solvers.dialogue.earlier import Earlier, EarlierColumn, EarlierStudy, Judgment
from solvers.plain_data import to_plain


def test_studies_are_restated_once_for_each_problem_and_saved_as_before():
    points = np.array([[1.0, 4.0], [3.0, 2.0]])
    same, swapped = (Problem.from_points(points, names=names) for names in (["a", "b"], ["b", "a"]))
    columns = list(map(EarlierColumn.of, same.objectives))
    study = EarlierStudy(columns, points, np.sort(points, axis=0), [Judgment([[0], [1]])])
    earlier = Earlier([study], [], [])
    saved = to_plain(earlier)
    assert earlier.restated(same) is earlier.restated(same)
    assert earlier.restated(same)[0].options.tolist() == [[1, 4], [3, 2]]
    assert earlier.restated(swapped)[0].options.tolist() == [[4, 1], [2, 3]]
    assert to_plain(earlier) == saved
