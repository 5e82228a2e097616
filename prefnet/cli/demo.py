"""A whole study, told as a short story."""

from __future__ import annotations

from prefnet.cli import options as o
from prefnet.ui.screen import Screen


def demo(method: o.Method = "ensemble", seed: o.Seed = 0, logdir: o.Logdir = None) -> None:
    """Solve the 1996 paper's example with a simulated person."""
    screen = Screen()
    with screen.busy("Setting up"):
        from prefnet.benchmark import Quality, paper_example, value_function
        from prefnet.benchmark.people import SimulatedDM
        from prefnet.study.study import Study

        study = Study(paper_example(), method, seed, logdir=logdir)
        value = value_function("l4", study.problem)
        person, quality = SimulatedDM(value, habits="rounding=5"), Quality(study.problem, value)
    screen.say("Three objectives conflict, and a simulated person wants much of each.")
    screen.say("prefnet sees only their answers, which come in round numbers.")
    while True:
        with screen.busy(f"Preparing question {len(study.history) + 1}"):
            question = study.ask()
        if question is None:
            break
        study.tell(person.answer(question))
        if len(study.history) == 1:
            screen.question(question)
            screen.say()
        said = study.controller.history.answers[-1].described
        screen.say(f"Answer {len(study.history)}: {said}")
    result = study.finish()
    screen.say()
    screen.summary(result.summary()._replace(notes=result.lessons()[:1]))
    screen.say()
    screen.say(
        f"Quality: {quality(result.z):.2f}, where 100 is the simulated person's true optimum.",
        "bold",
    )
    screen.say("To answer for yourself: prefnet solve examples/production.toml")
