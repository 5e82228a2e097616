"""Surveys as their tools write them. A layout must give what the plain long table gives."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

from prefnet import PreferenceModel, Preferences, PrefnetError, fit
from prefnet.data.files import read_entry
from tests.helpers import CASES, public_data, write

# These tests are about reading, so their chains are short.
pytestmark = pytest.mark.filterwarnings("ignore:Sampling has not settled")

SURVEYS = CASES / "surveys"
MODES = ["bus", "car", "tram"]
TRIP = {"minimize": ["cost", "time"], "choice": "choice"}
RNG = np.random.default_rng(0)
VALUES = RNG.integers(1, 60, (24, 3, 2)).astype(float)  # sets, modes, (cost, time)
PICKS = np.resize([0, 1, 2, 2, 1], 24)


def case(name, **columns):
    return read_entry({"path": str(SURVEYS / name), **columns})


def wide(heading="{name}_{mode}", codes=MODES):
    names = {
        heading.format(name=name, mode=mode, number=j + 1): VALUES[:, j, i]
        for j, mode in enumerate(MODES)
        for i, name in enumerate(TRIP["minimize"])
    }
    return pd.DataFrame(names | {"choice": np.array(codes)[PICKS]})


def assert_is_the_survey(data, values=VALUES):
    assert np.array_equal(data.sets.options, values)
    assert np.array_equal(data.sets.firsts, np.eye(3)[PICKS])


@pytest.mark.parametrize(
    ("heading", "codes", "options"),
    [
        ("{mode}_{name}", MODES, None),
        ("{mode}.{name}", [mode.upper() for mode in MODES], None),
        ("alt{number}_{name}", [1, 2, 3], None),
        ("{name}_{mode}", [3, 1, 2], ["car", "tram", "bus"]),
        ("{mode}_{name}", [0.0, 1.0, 2.0], dict(enumerate(MODES))),
        ("{name}_{mode}", [0, 1, 2], "0=bus,1=car,2=tram"),
        ("{name}{mode}", ["x", "y", "z"], ["x=bus", "y=car", "z=tram"]),
    ],
)
def test_wide_layouts(heading, codes, options):
    assert_is_the_survey(Preferences.from_frame(wide(heading, codes), **TRIP, options=options))


def test_options_over_attributes_in_a_header_of_two_rows():
    rows = wide().to_csv(header=False)
    path = write("s.csv", "trip,bus,,car,,tram,,choice\n,cost,time,cost,time,cost,time,\n" + rows)
    assert_is_the_survey(read_entry({"path": str(path), **TRIP}))


def across(heading, tasks, choice="choice_{task}"):
    columns = {"id": np.arange(24 // tasks)}
    for task in range(tasks):
        for j in range(3):
            for i, name in enumerate(TRIP["minimize"]):
                title = heading.format(name=name, task=task + 1, option=j + 1)
                columns[title] = VALUES[task::tasks, j, i]
        columns[choice.format(task=task + 1)] = PICKS[task::tasks] + 1
    return pd.DataFrame(columns)


@pytest.mark.parametrize(
    ("frame", "layout"),
    [
        (across("{name}_{task}_{option}", 4), None),
        (across("{name}{option}.{task}", 2), None),
        (across("q{task}_{name}_{option}", 3, "q{task}_choice"), None),
        (across("{name}_{option}_{task}", 3), "option_task"),
    ],
)
def test_several_tasks_in_a_row(frame, layout):
    data = Preferences.from_frame(frame, **TRIP, group="id", layout=layout)
    assert_is_the_survey(data)
    assert data.people == tuple(frame["id"])
    model = fit(data, "logit", max_iter=2)
    chances = model.probabilities(frame.filter(regex="cost|time"))
    assert chances == pytest.approx(model.probabilities(VALUES))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (across("{name}_{task}_{option}", 3), "--layout task_option or --layout option_task"),
        (wide(codes=[1, 2, 3]), r"--options \(options=\), perhaps 1=bus,2=car,3=tram"),
        (wide("{name}{number}", [0, 1, 2]), "perhaps 0=1,1=2,2=3"),
        (wide().assign(av_car=[1, 1, None, 0] + [1] * 20), 'row 2, column "av_car": the cell is e'),
        (wide().assign(av_car=[1, 1, None] + [1] * 21), 'row 2, column "av_car": the cell is e'),
        (wide().assign(av_car=[1, 1, 7] + [1] * 21), '"7" is neither 1 nor 0'),
        (wide().assign(av_car=[1, 2] * 12), '"2" is neither 1 nor 0'),
        (wide().assign(choice="both bus and car"), "is not a choice"),
        (wide().assign(time_bus="1 h"), '"time_car" is in no unit'),
        (wide().assign(cost_bus="3 kg", cost_car="4 km"), '"cost_car" is in "km"'),
    ],
)
def test_an_unclear_frame_is_refused_with_a_remedy(frame, message):
    with pytest.raises(PrefnetError, match=message):
        Preferences.from_frame(frame, **TRIP)


@pytest.mark.parametrize("available", [None, "av", "av_van"])
def test_one_option_with_a_column_of_availability(available):
    assert len(case("one-availability.csv", **TRIP, available=available)) == 512


def test_an_option_that_lacks_an_attribute_keeps_its_place():
    lacking = VALUES.copy()
    lacking[:, 1, 1] = 0
    long = pd.DataFrame(VALUES.reshape(-1, 2), columns=TRIP["minimize"])
    long = long.assign(mode=MODES * 24, task=np.arange(72) // 3, choice=np.eye(3)[PICKS].ravel())
    long.loc[long["mode"] == "car", "time"] = None
    with pytest.warns(UserWarning, match='"car" has no "time"'):
        data = Preferences.from_frame(long, **TRIP, set="task", categories=["mode"])
    assert np.array_equal(data.sets.options[..., :2], lacking)
    for frame in (wide().assign(time_car=None), wide().drop(columns="time_car")):
        with pytest.warns(UserWarning, match='"car" has no "time"'):
            data = Preferences.from_frame(frame, **TRIP)
        assert_is_the_survey(data, lacking)
    fit(data, "logit", max_iter=2).save("m.json")
    model = PreferenceModel.load("m.json")
    assert model.probabilities(frame) == pytest.approx(model.probabilities(lacking))
    with pytest.raises(PrefnetError, match='no column "time_bus"'):
        model.probabilities(frame.drop(columns="time_bus"))


def test_units_are_the_same_across_options_and_in_predictions():
    def timed(*units):
        frame = wide()
        for mode, unit in zip(MODES, units, strict=True):
            frame[f"time_{mode}"] = [
                f"{t * {'min': 1, 's': 60}[unit]:g} {unit}" for t in frame[f"time_{mode}"]
            ]
        return frame

    data = Preferences.from_frame(timed("min", "s", "min"), **TRIP)
    assert data.sets.options == pytest.approx(VALUES)
    model = fit(data, "logit", max_iter=2)
    assert model.predict(timed("s", "s", "s")) == pytest.approx(model.predict(VALUES))


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("option-first.dat", "", "Read 60 sets of 3 options"),
        ("choice-codes.csv", "--options van,tram,ferry", "120 comparisons"),
        ("tasks-across.csv", "--group id", "60 comparisons by 20 people"),
        ("one-row-a-person.csv", "--covariates age", "60 comparisons"),
        ("one-availability.csv", "", 'on offer comes from "av_van"'),
        ("option-lacks-column.csv", "--minimize wait", 'The option "van" has no "wait"'),
    ],
)
def test_train_says_how_it_read_a_case_and_predict_reads_it_too(cli, name, flags, said):
    flags = f"--minimize cost,time --choice choice --model logit --max-iter 2 --out m.json {flags}"
    assert said in " ".join(cli("train", SURVEYS / name, *flags.split()).out.split())
    row = next(csv.DictReader(io.StringIO(cli("predict", "m.json", SURVEYS / name).out)))
    chances = {key: float(value) for key, value in row.items() if key.startswith("probability")}
    assert sum(chances.values()) == pytest.approx(1)
    assert "probability_van" in chances or "probability1" in chances


def test_swissmetro_loads_as_it_is():
    path = public_data("choices/swissmetro_lmnl_train.dat")
    columns = {"minimize": ["TT", "CO", "HE"], "choice": "CHOICE", "group": "ID"}
    options = {"options": ["TRAIN", "SM", "CAR"], "skip_bad_rows": True}
    data = read_entry({"path": str(path), **columns, **options})
    raw = pd.read_csv(path, sep="\t").query("CHOICE > 0")
    assert np.array_equal(data.sets.available, raw[["SM_AV", "CAR_AV", "TRAIN_AV"]])
    assert np.array_equal(data.sets.options[..., 0], raw[["SM_TT", "CAR_TT", "TRAIN_TT"]])
    assert np.array_equal(data.sets.firsts.argmax(axis=1), raw["CHOICE"].map({1: 2, 2: 0, 3: 1}))


def places(**columns):
    frame = {"task": [1] * 4 + [2] * 4, "item": list("abcd") * 2, **columns}
    roles = {name: name for name in columns}
    data = Preferences.from_frame(frame, set="task", categories=["item"], **roles)
    return np.argwhere(data.sets.pair_targets()[0] == 1).tolist()


@pytest.mark.filterwarnings("ignore:In ")
def test_codes_of_places():
    top_two = [[1, 0], [1, 2], [1, 3], [3, 0], [3, 2]]
    assert places(rank=[None, 1, None, 2] * 2) == top_two
    assert places(rank=[0, 1, 0, 2] * 2) == top_two
    best_worst = [[0, 3], [1, 0], [1, 2], [1, 3], [2, 3]]
    assert places(rank=[0, 1, 0, -1] * 2) == best_worst
    assert places(choice=[0, 1, 0, -1] * 2) == best_worst
    assert places(choice=[0, 1, 0, 0] * 2, worst=[0, 0, 0, 1] * 2) == best_worst


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rank": [0, 1, 2, 3] * 2}, "0 is not a place"),
        ({"rank": [-2, 1, 2, 3] * 2}, "-2 is not a place"),
        ({"rank": [1, None, 3, 4] * 2}, "a place is missing"),
        ({"choice": [1, 0, 0, 0] * 2, "worst": [1, 0, 0, 0] * 2}, "both best and worst"),
    ],
)
def test_places_that_could_mean_several_things(columns, message):
    with pytest.raises(PrefnetError, match=message):
        places(**columns)


def test_best_and_worst_in_a_wide_table():
    frame = wide().assign(least=np.array(MODES)[(PICKS + 1) % 3])
    data = Preferences.from_frame(frame, **TRIP, worst="least")
    assert np.array_equal(data.sets.places.argsort(axis=1), (PICKS[:, None] + [0, 2, 1]) % 3)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("rank-zero.csv", {"rank": "place", "set": "person"}),
        ("rank-top-two.csv", {"rank": "place", "set": "person"}),
        ("best-worst.csv", {"rank": "pick", "set": "task", "group": "person"}),
    ],
)
def test_plums_come_first(name, columns):
    worths = fit(case(name, categories=["item"], **columns), max_iter=60).part_worths()
    ranked = [entry["level"] for entry in sorted(worths, key=lambda entry: -entry["value"])]
    assert ranked[:2] == ["plum", "pear"]


@pytest.mark.filterwarnings("ignore:The model predicts these judgments no better")
def test_one_person_has_several_spellings():
    who = ["1", "1.0", "Zoë", "Zoe\u0308"] * 6
    data = Preferences.from_frame(wide().assign(who=who), **TRIP, group="who")
    assert data.people == ("1", "Zoë")
    model = fit(data, max_iter=20)
    values = [model.predict([[9, 9]], label)[0] for label in ("1", 1, 1.0, "stranger")]
    assert values[0] == values[1] == values[2] != values[3]


def test_ids_that_differ_in_case_are_pointed_out():
    with pytest.raises(PrefnetError, match='Are "north" and "North" the same'):
        case("id-case.csv", choice="chosen", set="task", group="person", minimize=["price"])
    with pytest.warns(UserWarning, match="different people"):
        Preferences.from_frame(wide().assign(who=["a", "A"] * 12), **TRIP, group="who")


@pytest.mark.parametrize(("word", "count", "is_advised"), [("?", 1, True), ("bike", 3, False)])
def test_skipping_is_not_advised_where_it_drops_an_option(word, count, is_advised):
    frame = wide()
    frame.loc[: count - 1, "choice"] = word
    with pytest.raises(PrefnetError, match="is not a choice") as raised:
        read_entry({"path": str(write("s.csv", frame.to_csv())), **TRIP})
    assert ("--skip-bad-rows" in str(raised.value)) == is_advised


def tariffs(sets=1500):
    """Simulated choices. A fixed rate costs 7 or 9, and a variable one has no price to name."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"task": np.arange(3 * sets) // 3})
    frame["rate"] = np.tile(["fixed", "variable", "none"], sets)
    frame["price"] = np.where(frame.rate == "fixed", rng.choice([7, 9], 3 * sets), 0.0)
    frame["years"] = rng.choice([0.0, 1, 5], 3 * sets)
    felt = -0.8 * frame.price - 0.4 * frame.years - 6.4 * (frame.rate == "variable")
    felt = felt.where(frame.rate != "none", -8) + rng.gumbel(size=3 * sets)
    frame.loc[frame.rate == "none", ["price", "years"]] = np.nan
    return frame.assign(chosen=felt == felt.groupby(frame.task).transform("max"))


@pytest.mark.parametrize("name", ["tastes", "logit"])
@pytest.mark.hasty
def test_worths_keep_to_the_values_and_levels_that_real_options_have(name):
    frame = tariffs()
    roles = {"choice": "chosen", "set": "task", "categories": ["rate"]}
    fit(Preferences.from_frame(frame, minimize=["price", "years"], **roles), name).save("m.json")
    model = PreferenceModel.load("m.json")
    levels = [entry["level"] for entry in model.part_worths()]
    assert levels == [7, 9, 0, 1, 5, "fixed", "variable"]
    assert model.willingness_to_pay("price")[0]["value"] == pytest.approx(-0.4 / 0.8, abs=0.1)
    is_none = frame.rate == "none"
    share = frame.chosen[is_none].mean()
    assert model.probabilities(frame)[is_none].mean() == pytest.approx(share, abs=0.02)


@pytest.mark.hasty
def test_none_coded_as_zeros():
    roles = {"choice": "chosen", "set": "task", "group": "person", "minimize": ["price"]}
    data = case("none-as-zeros.csv", **roles, categories=["finish"])
    with pytest.warns(UserWarning, match='taken to be "none of these"'):
        model = fit(data, "tastes")
    (entry,) = model.willingness_to_pay("price")
    assert (entry["level"], entry["value"]) == ("2", pytest.approx(25, abs=4))
    frame = pd.read_csv(SURVEYS / "none-as-zeros.csv")
    is_none = frame["price"] == 0
    share = frame["chosen"][is_none].mean()
    assert model.probabilities(frame)[is_none].mean() == pytest.approx(share, abs=0.02)
    assert model.score(data)["hit_rate"] > 0.4
    with pytest.warns(UserWarning, match="leave its cells blank"):
        fit(case("none-as-zeros.csv", **roles, maximize=["finish"]), "logit", max_iter=1)


def test_willingness_to_pay_holds_at_the_median_of_skewed_prices():
    columns = {"minimize": ["price"], "categories": ["cabin"], "choice": "chosen", "set": "trip"}
    (entry,) = fit(case("skewed-price.csv", **columns), "tastes").willingness_to_pay("price")
    assert entry["at"]["price"] == pytest.approx(20.6, abs=0.1)
    assert entry["value"] == pytest.approx(7.2, rel=0.15)


def test_peoples_range_survives_a_price_taste_near_zero():
    model = fit(case("people-range.csv", **TRIP, group="person"), "tastes", seed=1)
    (entry,) = model.willingness_to_pay("cost")
    assert entry["people_low"] == pytest.approx(-2.48, rel=0.4)
    assert -0.1 < entry["people_high"] < 0


def test_two_seeds_agree_within_their_ranges():
    columns = TRIP | {"minimize": ["cost", "time", "wait"], "categories": ["option"]}
    data = case("seeds-disagree.csv", **columns)
    first, second = (fit(data, "tastes", seed=s).willingness_to_pay("cost") for s in (0, 1))
    for one, other in zip(first, second, strict=True):
        assert one["low"] < other["value"] < one["high"]


def test_an_answer_is_not_read_by_its_last_word():
    frame = wide().rename(columns=lambda name: name.replace("tram", "night bus"))
    frame["choice"] = frame["choice"].replace({"tram": "Night bus", "car": "Neither bus nor car"})
    firsts = Preferences.from_frame(frame, **TRIP).sets.firsts
    assert np.array_equal(firsts.argmax(axis=1), np.array([0, 3, 2])[PICKS])


@pytest.mark.parametrize(
    ("frame", "column", "options"),
    [
        (wide(), "car_av", None),
        (wide("{mode}_{name}"), "av_car", None),
        (wide(codes=[1, 2, 3]), "av2", MODES),
    ],
)
def test_availability_under_other_headings(frame, column, options):
    frame[column] = np.where(PICKS == 0, "F", "T")
    data = Preferences.from_frame(frame, **TRIP, options=options)
    assert np.array_equal(data.sets.available[:, 1], PICKS != 0)
    assert not fit(data, "logit", max_iter=1).probabilities(frame)[PICKS == 0, 1].any()


def test_further_columns_beside_several_tasks():
    frame = across("{name}_{task}_{option}", 2).assign(choice_1_time=9.5, choice_2_time=3.5)
    assert_is_the_survey(Preferences.from_frame(frame, **TRIP))
    frame = frame.rename(columns=lambda name: re.sub(r"(?<=_\d)_3$", "_van", name))
    frame = frame.assign(choice_1=1, choice_2=2, av_van=[0, 1] * 6)
    assert Preferences.from_frame(frame, **TRIP).sets.available[:, 2].sum() == 12


@pytest.mark.parametrize(
    ("extra", "names"),
    [
        ({"bus_access_cost": 1, "bus_access_time": 2}, ["cost", "time"]),
        ({"response_time": 1}, ["time"]),
        ({"van_cost": 1}, ["cost", "time"]),
    ],
)
def test_columns_that_may_be_no_option_are_left_out_and_named(extra, names):
    frame = wide("{mode}_{name}").assign(**extra)
    with pytest.warns(UserWarning, match="were left out"):
        data = Preferences.from_frame(frame, choice="choice", minimize=names)
    assert fit(data, "logit", max_iter=1).probabilities(frame).shape == (24, 3)


def test_several_rankings_in_a_row_are_not_merged():
    frame = across("{name}_{task}_{option}", 2)
    frame = frame.assign(**{f"place_{task}_{j}": j for task in (1, 2) for j in (1, 2, 3)})
    roles = {"rank": "place", "minimize": ["cost", "time"]}
    with pytest.raises(PrefnetError, match="--layout"):
        Preferences.from_frame(frame, **roles)
    data = Preferences.from_frame(frame, **roles, layout="task_option")
    assert np.array_equal(data.sets.options, VALUES)
