"""A person at the terminal."""

import io
import json
import os
import signal
import subprocess
import sys

import pytest

from prefnet import Study, load_problem
from prefnet.ui.screen import Screen
from prefnet.ui.terminal import Terminal
from tests.helpers import CASES, EXAMPLES, contested_study, write

pytestmark = pytest.mark.hasty

PAPER = EXAMPLES / "sun-stam-steuer.toml"
SMALL = ("--method", "tchebycheff", "--candidates", 3, "--study", "s.json")


def answers():
    return [answer for _, answer in Study.load("s.json").history]


@pytest.mark.parametrize(
    ("arguments", "typed", "expected"),
    [
        (
            ("--feedback", "ratings"),
            ["abc", "101", "1 2 3 4", "70,5", "100/4; -"],
            [70.5, 25, None],
        ),
        (("--feedback", "ratings"), ["10,20,30"], [10, 20, 30]),
        (("--feedback", "ahp"), ["0", "2 4 8", "2", "4", "2"], [2, 4, 8, 2, 4, 2]),
        (("--feedback", "ahp"), ["2 4 8 2 1/9 2", "y", "4"], [2, 4, 8, 2, 4, 2]),
        (("--feedback", "ahp"), ["- - - 2 4 2", "2"], [2, None, None, 2, 4, 2]),
        (("--feedback", "ranking"), ["A B", "c > a = b"], [[2], [0, 1]]),
        (("--feedback", "ranking"), ["bca"], [[1], [2], [0]]),
        ((), ["Z", "", "A B", "b"], [1]),
        ((), ["skip"], "skip"),
        (("--feedback", "best-worst"), ["A", "A A", "A=B C", "c > a"], [2, 0]),
        (("--feedback", "best-worst"), ["bc"], [1, 2]),
        (("--method", "ensemble", "--feedback", "pairs"), ["C", "="], "tie"),
        (("--method", "utopian"), ["z9", "z2 0", "z2 3"], {"objective": 1, "steps": 3}),
    ],
)
def test_mistyped_answers_are_asked_again(cli, arguments, typed, expected):
    assert cli("solve", PAPER, *SMALL, *arguments, typed=[*typed, "quit"]).code == 0
    assert answers() == [expected]


def test_trade_offs_and_steps(cli):
    arguments = (
        "--method",
        "reduced-gradient",
        "-o",
        "start=[2.68,1.73,94.07]",
        "-o",
        "rule=2012",
        "--study",
        "s.json",
    )
    finished = cli(
        "solve",
        EXAMPLES / "branch-design.toml",
        *arguments,
        typed=["maybe", "? don't know", "yes", "M", "finish"],
    )
    assert answers() == [["unsure", "unsure", "yes"], 12]
    assert "Result of reduced-gradient" in finished.out


def test_undo_revise_and_finish(cli):
    typed = ["undo", "A", "B", "undo", "C", "revise 7", "revise 1", "B", "finish"]
    finished = cli("solve", PAPER, *SMALL, typed=typed)
    assert answers() == [[1], [2]]
    for text in ("no answer to undo", "Round 3 of 5", "best", "worst", "after 2 questions", "x6"):
        assert text in finished.out


def test_half_an_answer_survives_the_end_of_input(cli):
    stopped = cli("solve", PAPER, *SMALL, "--feedback", "ratings", typed=["10", "20"])
    assert stopped.code == 2
    assert "prefnet resume s.json" in stopped.err
    assert "So far: A: 10, B: 20" in cli("resume", "s.json", typed=["30", "quit"]).out
    assert answers() == [[10, 20, 30]]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupt_or_a_kill_loses_no_answer(how):
    command = [sys.executable, "-m", "prefnet", "solve", PAPER, *map(str, SMALL)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        command, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **pipes
    ) as process:
        print("B", file=process.stdin, flush=True)
        assert any("Round 2" in line for line in process.stdout)
        process.send_signal(how)
        assert (process.wait(), process.stderr.read()) == (
            130 if how == signal.SIGINT else -how,
            "",
        )
    assert answers() == [[1]]


def test_studies_get_unused_names_and_simulations_save_nothing(cli):
    case = (CASES / "constant-term.toml", "--method", "tchebycheff")
    result = json.loads(cli("solve", *case, "--simulate", "l2", "--json").out)
    assert result["z"]["cost"] == pytest.approx(3 * result["x"]["x"] + result["x"]["y"] + 2)
    assert os.listdir() == []
    for name in ("constant-term.study.json", "constant-term-2.study.json"):
        assert name in cli("solve", *case, typed=["quit"]).out
    refused = cli("solve", *case, "--study", "constant-term.study.json")
    assert (refused.code, "already exists" in refused.err) == (2, True)


def test_names_stay_plain_text_and_the_result_names_its_row(cli):
    write("t.csv", "name,[red]a[/red],b\n[bold]first\x1b[2J,1,2\n:smile:,2,1\n")
    columns = ("--maximize", "[red]a[/red],b", "--label", "name")
    shown = cli("solve", "t.csv", *columns, "--method", "acp", typed=["A"]).out
    assert "\x1b" not in shown
    for text in ("[red]a[/red]", ":smile:", "after 1 question: [bold]first"):
        assert text in shown


def test_inspect(cli):
    found = json.loads(cli("inspect", CASES / "mixed-senses-integer.toml", "--json").out)
    assert (found["ideal"], found["nadir"], found["kind"]) == ([5, 0], [0, 11], "integer linear")
    assert (
        "ensemble, ffann, tchebycheff, reference-point, nimbus, acp, aksoy, cones."
        in cli("inspect", CASES / "large-offset.toml").out
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("inspect", "missing.toml"), "Cannot read missing.toml"),
        (("inspect", CASES / "infeasible.toml"), '"order", "oven"'),
        (("solve", CASES / "unbounded.toml"), '"up"'),
        (("solve", CASES / "payoff-misleads.csv"), "--maximize"),
        (("solve", PAPER, "--method", "acp"), "two objectives"),
        (("solve", PAPER, "--simulate", "l3"), "Unknown simulated person"),
        (("solve", PAPER, "-o", "rounds"), "NAME=VALUE"),
        (("resume", PAPER), "not a complete study"),
    ],
)
def test_an_error_is_one_message_and_exit_code_2(cli, arguments, message):
    failed = cli(*arguments)
    assert (failed.code, failed.err.count("\n"), os.listdir()) == (2, 1, [])
    assert message in failed.err


class Keyboard(io.StringIO):
    def isatty(self):
        return True


def test_another_round_is_offered_to_a_person_but_not_to_a_pipe(monkeypatch, capsys):
    study = Study(load_problem(PAPER), feedback="choice", rounds=1)
    for lines, questions in ((io.StringIO("a\ny\n"), 1), (Keyboard("y\nb\n"), 2)):
        monkeypatch.setattr(sys, "stdin", lines)
        assert Terminal(study, Screen()).run()
        assert study.result.questions == questions
        assert ("Answer one? [y/N]" in capsys.readouterr().out) == lines.isatty()


def test_an_overruled_favourite_is_offered(monkeypatch, capsys):
    study, favourite = contested_study()
    monkeypatch.setattr(
        sys, "stdin", Keyboard("n\n" * study.result.learned["another_round"] + "y\n")
    )
    assert Terminal(study, Screen()).run()
    assert "your favourite" in capsys.readouterr().out
    assert study.result.label == favourite
