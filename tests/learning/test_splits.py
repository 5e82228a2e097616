"""Held-out data, by judgment and by person."""

from collections import Counter

import numpy as np
import pytest

from prefnet import Preferences, PrefnetError

GROUP = np.repeat(list("abcdefg"), [1, 2, 5, 8, 9, 10, 15])
Z = np.random.default_rng(0).random((50, 2))
DATA = Preferences.ratings(Z, np.arange(50), group=GROUP)  # each rating names its row


def rows(data):
    return data.sets.ratings.astype(int).tolist()


@pytest.mark.parametrize("by", ["judgments", "people"])
def test_folds_hold_out_each_judgment_once(by):
    folds = DATA.folds(3, by=by)
    assert sorted(row for _, held_out in folds for row in rows(held_out)) == list(range(50))
    for training, held_out in folds:
        assert sorted(rows(training) + rows(held_out)) == list(range(50))
        assert [held_out.people[i] for i in held_out.person] == GROUP[rows(held_out)].tolist()
        assert set(training.people).isdisjoint(held_out.people) == (by == "people")
    assert (
        rows(DATA.folds(3, by=by)[0][1]) == rows(folds[0][1]) != rows(DATA.folds(3, 1, by=by)[0][1])
    )


def test_folds_of_judgments_spread_each_person_evenly():
    for _, held_out in DATA.folds(5):
        assert len(held_out) == 10
        counts = Counter(GROUP[rows(held_out)])
        assert all(abs(counts[name] - total / 5) < 1 for name, total in Counter(GROUP).items())


@pytest.mark.parametrize(("share", "people"), [(0.01, 1), (0.3, 2), (0.99, 6)])
def test_a_split_by_people_holds_them_out_whole(share, people):
    training, held_out = DATA.split(share, by="people")
    assert (len(held_out.people), len(training.people)) == (people, 7 - people)
    assert len(training) + len(held_out) == 50


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DATA.folds(8, by="people"), "at least 8 of them, but the data have 7"),
        (lambda: DATA.folds(51), "51 folds need"),
        (lambda: DATA.folds(1), "number of folds"),
        (lambda: DATA.split(0.2, by="person"), "people"),
        (lambda: Preferences.ratings(Z, Z[:, 0]).split(0.2, by="people"), "with group"),
    ],
)
def test_an_impossible_split_is_refused(call, message):
    with pytest.raises(PrefnetError, match=message):
        call()
