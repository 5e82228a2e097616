"""What a person is asked, what they say, and what follows from it."""

from solvers.dialogue import (
    best_worst,
    choice,
    earlier,
    finish,
    pair,
    ranking,
    ratings,
    ratios,
    steers,
    step,
    tradeoffs,
    walk,
    wishes,
)
from solvers.dialogue.question import register

register(
    ratings.Ratings(),
    ratios.Ratios(),
    ranking.Ranking(),
    best_worst.BestWorst(),
    choice.Choice(),
    pair.Pair(),
    tradeoffs.Tradeoffs(),
    step.StepLength(),
    walk.Hold(),
    walk.Improve(),
    wishes.Reference(),
    wishes.Classes(),
    finish.Finish(),
    finish.AnotherRound(),
    earlier.EarlierInput(),
    steers.Limiting(),
    steers.Aiming(),
    steers.Critiquing(),
    steers.StatingImportance(),
    steers.Accepting(),
    steers.Rejecting(),
)
