"""Published layouts, made up here in small, against the rows that they should become."""

import pandas as pd

from experiments import prepare_data
from tests.helpers import write


def test_trips_become_one_row_an_option_on_offer(tmp_path):
    header = "ID PURPOSE GA TRAIN_AV SM_AV CAR_AV TRAIN_TT TRAIN_CO TRAIN_HE SM_TT SM_CO SM_HE"
    trips = [
        [7, 2, 0, 1, 1, 1, 90, 40, 30, 50, 45, 10, 80, 60, 1],  # shopping
        [8, 1, 1, 1, 1, 1, 91, 41, 60, 51, 46, 20, 81, 61, 3],
        [9, 3, 0, 1, 1, 0, 92, 42, 30, 52, 47, 10, 0, 0, 2],
        [9, 3, 0, 1, 1, 1, 93, 43, 30, 53, 48, 10, 83, 63, 0],  # no known choice
    ]
    columns = [*header.split(), "CAR_TT", "CAR_CO", "CHOICE"]
    (tmp_path / "clone/random/2D").mkdir(parents=True)
    pd.DataFrame(trips, columns=columns).to_csv(tmp_path / "clone/swissmetro.csv.gz")
    write(tmp_path / "clone/random/2D/25_1.in", "25 2")
    prepare_data.prepare(tmp_path / "clone", tmp_path / "data")
    assert (tmp_path / "data/knapsack/random_2D_25_1.in").read_text() == "25 2"
    assert (tmp_path / "data/choices/swissmetro.csv").read_text().split() == [
        "person,set,chosen,mode,minutes,cost,headway",
        "8,0,0,train,91,0,60",
        "8,0,0,metro,51,0,20",
        "8,0,1,car,81,61,0",
        "9,1,0,train,92,42,30",
        "9,1,1,metro,52,47,10",
    ]


def test_coded_profiles_get_their_levels_and_people_keep_their_numbers():
    objects = {
        "tlevn": pd.DataFrame({"levels": ["low", "high", "black", "green", "red"]}),
        "tprof": pd.DataFrame({"price": [2, 1, 1], "variety": [1, 3, 2]}),
        "tprefm": pd.DataFrame([[8, 1, 0], [8, 1, 0], [2, 9, 4]]),
    }
    rows = prepare_data.long_ratings(objects, is_deduplicated=True).to_numpy().tolist()
    assert rows[0] == [1, 1, "high", "black", 8]
    assert rows[3:] == [
        [3, 1, "high", "black", 2],
        [3, 2, "low", "red", 9],
        [3, 3, "low", "green", 4],
    ]
