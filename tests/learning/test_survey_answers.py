"""Answers as survey tools write them: each equals its plain form, or gets advice that works."""

import numpy as np
import pandas as pd
import pytest

from prefnet import Preferences, PrefnetError
from tests.helpers import write

RNG = np.random.default_rng(0)
ITEMS = np.array(["alder", "birch", "cedar", "dogwood"])
OFFERED = RNG.permuted(np.tile(ITEMS, (30, 1)), axis=1)[:, :3]
PICKS = RNG.integers(3, size=30)
LONG = pd.DataFrame({"task": np.arange(90) // 3, "model": OFFERED.ravel(), "price": RNG.random(90)})
IS_FIRST = np.arange(90) % 3 == 0
WIDE = pd.DataFrame({"model_a": OFFERED[:, 0], "model_b": OFFERED[:, 1]})
PRICED = pd.DataFrame({"fee_left": RNG.random(30), "fee_right": RNG.random(30)})


def places(data):
    return np.nan_to_num(data.sets.places).argsort(axis=1, kind="stable").tolist()


def long(answers, frame=LONG):
    given = {"choice": "answer", "set": "task", "minimize": "price"}
    return Preferences.from_frame(frame.assign(answer=answers), **given)


@pytest.mark.parametrize(
    "answers",
    [
        (PICKS + 1).repeat(3),
        (PICKS + 1).repeat(3) * IS_FIRST,
        np.where(IS_FIRST, (PICKS + 1).repeat(3), np.nan),
        OFFERED[range(30), PICKS].repeat(3),
    ],
)
def test_a_sets_answer_may_be_the_options_number_or_name(answers):
    with pytest.warns(match="was read as the chosen option's"):
        data = long(answers)
    assert [order[0] for order in places(data)] == PICKS.tolist()


def test_a_number_that_could_mean_two_options_is_refused():
    with pytest.raises(PrefnetError, match='number in its set or its "concept"'):
        long((PICKS + 1).repeat(3), LONG.assign(concept=np.tile([2, 3, 1], 30)))
    with pytest.raises(PrefnetError, match="is not a choice"):
        long(PICKS.repeat(3))  # which count from 0


@pytest.mark.parametrize("names", [ITEMS, [1, 2, 3, 4]])
def test_a_winner_may_be_named(names):
    frame = WIDE.replace(dict(zip(ITEMS, map(str, names), strict=True)))
    winners = frame.to_numpy()[range(30), PICKS % 2]
    winners[:2] = "tie (bothbad)", "Draw"
    with pytest.warns(match='read as the chosen "model"'):
        data = Preferences.from_frame(frame.assign(won=winners), choice="won", categories="model")
    letters = ["tie", "tie", *np.array(["a", "b"])[PICKS[2:] % 2]]
    plain = Preferences.from_frame(frame.assign(won=letters), choice="won", categories="model")
    assert data.sets.places.tolist() == plain.sets.places.tolist()


@pytest.mark.parametrize(
    ("answers", "advice"),
    [
        (np.arange(30) % 21 / 20, "holds shares"),
        ([f"{3 * n}%" for n in range(30)], "holds shares"),
        (np.arange(30) % 12, "seems to hold counts"),
        (1 - np.arange(30) % 2, "perhaps 0=left,1=right"),
    ],
)
def test_what_is_no_single_choice_gets_advice_once(answers, advice):
    with pytest.raises(PrefnetError) as refusal:
        Preferences.from_frame(PRICED.assign(side=answers), choice="side", minimize="fee")
    assert str(refusal.value).count(advice) == 1


def test_counts_in_a_long_table_get_the_same_advice():
    with pytest.raises(PrefnetError, match="seems to hold counts"):
        long(np.arange(90) % 11)


def test_an_unused_count_is_pointed_out_with_code_that_expands_it():
    frame = PRICED.assign(side="left", count=np.arange(30) % 4)
    with pytest.warns(match='"count" was not used') as said:
        Preferences.from_frame(frame, choice="side", minimize="fee")
    code = str(said[0].message).split("in pandas by ")[1].split(". Each")[0]
    expanded = eval(code).drop(columns="count")
    data = Preferences.from_frame(expanded, choice="side", minimize="fee")
    assert len(data.sets.places) == frame["count"].sum()


def test_a_column_for_each_ranked_item():
    ranks = RNG.permuted(np.tile([1, 2, 3, 4], (20, 1)), axis=1)
    frame = pd.DataFrame(ranks, columns=ITEMS).assign(taster=np.arange(20) // 2)
    with pytest.warns(match="read as an item"):
        data = Preferences.from_frame(frame, rank=list(ITEMS), categories="option", group="taster")
    assert (places(data), data.people) == (ranks.argsort(axis=1).tolist(), tuple(range(10)))
    with pytest.raises(PrefnetError, match='row 2, column "birch"'):
        Preferences.from_frame(
            frame.assign(birch=frame["birch"].where(frame.index != 2, -4)),
            rank=list(ITEMS),
            categories="option",
        )
    by_place = frame.set_axis(["rank1", "rank2", "rank3", "rank4", "taster"], axis=1)
    with pytest.raises(PrefnetError, match="an item, or a place"):
        Preferences.from_frame(by_place, rank=list(by_place)[:4], categories="option")


def test_a_preflib_file_gets_advice_that_works(cli):
    write("t.soc", "# FILE NAME: t.soc\n# DATA TYPE: soc\n2: 1,2,3\n1: 3,1,2\n")
    refused = cli("train", "t.soc", "--categories", "option", "--rank", "1,2,3")
    flags = " ".join(refused.err.split()).split("and give ")[1].split(". ")[0]
    rows = [f"{n},{item},{place}" for n in range(4) for place, item in enumerate("abc", 1)]
    write("t.csv", "\n".join(["ranking,item,place", *rows]))
    assert "4 sets of 3 options" in cli("train", "t.csv", *flags.split(), "--model", "logit").out


def test_spaces_make_no_new_person():
    names = np.repeat(["north team", "north\u00a0team", "north  team", "south team", "x"], 6)
    data = Preferences.from_frame(
        PRICED.assign(side="left", who=names), choice="side", minimize="fee", group="who"
    )
    assert data.people == ("north team", "south team", "x")


def test_codes_are_not_taken_for_the_levels_of_an_attribute():
    brands = RNG.permuted(np.tile([1, 2], (30, 1)), axis=1)
    frame = PRICED.assign(brand_left=brands[:, 0], brand_right=brands[:, 1], side=1 + PICKS % 2)
    with pytest.raises(PrefnetError, match="Say what each code means"):
        Preferences.from_frame(frame, choice="side", minimize="fee", categories="brand")


def test_a_name_that_ends_like_an_option_goes_by_where_it_stands():
    teams = RNG.permuted(np.tile(["Team A", "Team B"], (30, 1)), axis=1)
    frame = pd.DataFrame(teams, columns=["team_a", "team_b"]).assign(
        won=teams[range(30), PICKS % 2]
    )
    with pytest.warns(match='read as the chosen "team"'):
        data = Preferences.from_frame(frame, choice="won", categories="team")
    assert [order[0] for order in places(data)] == (PICKS % 2).tolist()


def test_rows_out_of_their_labelled_order_are_refused_and_a_stray_answer_is_blamed_alone():
    labels = np.tile(["Option 2", "Option 3", "Option 1"], 30)
    with pytest.raises(PrefnetError, match='number in its set or its "shown"'):
        long((PICKS + 1).repeat(3), LONG.assign(shown=labels))
    with pytest.raises(PrefnetError, match=r"row 87: no option of its set is chosen"):
        long(np.r_[PICKS[:-1] + 1, 99].repeat(3))


@pytest.mark.parametrize("headings", ["Rank #1,Rank #2,Rank #3", "best,middle,worst"])
def test_headings_that_may_be_places_are_refused(headings):
    frame = pd.DataFrame([[2, 3, 1]], columns=headings.split(","))
    with pytest.raises(PrefnetError, match="an item, or a place"):
        Preferences.from_frame(frame, rank=list(frame), categories="option")
