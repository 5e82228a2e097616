"""Steers as the page's forms spell them. Objectives are numbered there."""

from prefnet.study.conductor import Conductor
from solvers.dialogue.question import Fields
from solvers.dialogue.typed import parse_amount, whole_field
from solvers.errors import PrefnetError


def steer_from(study: Conductor, kind: str, fields: Fields) -> None:
    names = [objective.name for objective in study.problem.objectives]

    def filled(prefix: str) -> dict[str, str]:
        entries = {name: fields.get(f"{prefix}{i}", "").strip() for i, name in enumerate(names)}
        return {name: text for name, text in entries.items() if text}

    if kind == "limit":
        objective = whole_field(fields.get("objective"), "Say which objective to limit.")
        value = None if fields.get("lift") else parse_amount(fields.get("value", "").strip())
        study.limit(objective, value)
    elif kind == "aim":
        if not filled("aim-"):
            raise PrefnetError("Give a value for at least one objective.")
        study.aim({name: parse_amount(text) for name, text in filled("aim-").items()})
    else:
        option = whole_field(fields.get("option"), "Say which option you mean.")
        if kind == "critique":
            study.critique(option, list(filled("improve-")), list(filled("relax-")))
        else:
            (study.accept if kind == "accept" else study.reject)(option)
