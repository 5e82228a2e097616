"""What a person is asked, what they say, and what follows from it."""

from solvers.dialogue import choice, finish, pair, ranking, ratings, ratios, step, tradeoffs, walk
from solvers.dialogue.question import register

register(
    ratings.Ratings(),
    ratios.Ratios(),
    ranking.Ranking(),
    choice.Choice(),
    pair.Pair(),
    tradeoffs.Tradeoffs(),
    step.Step(),
    walk.Hold(),
    walk.Improve(),
    finish.Finish(),
)
