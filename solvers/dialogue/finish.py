"""The decisions to stop early and to go on for longer, which no question asks for."""

from typing import Any

from solvers.dialogue.question import Input


class Finish(Input):
    name, ends_study = "finish", True

    def checked(self, question: Any, answer: Any) -> None:
        return None

    def described(self, question: Any, answer: Any) -> str:
        return "finished early"


class AnotherRound(Input):
    name = "another-round"

    def checked(self, question: Any, answer: Any) -> None:
        return None

    def described(self, question: Any, answer: Any) -> str:
        return "asked for another round"
