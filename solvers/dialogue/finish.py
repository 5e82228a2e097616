"""The decision to stop early, which no question asks for."""

from typing import Any

from solvers.dialogue.question import Input


class Finish(Input):
    name, ends_study = "finish", True

    def checked(self, question: Any, answer: Any) -> None:
        return None

    def described(self, question: Any, answer: Any) -> str:
        return "finished early"
