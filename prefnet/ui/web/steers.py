"""Steers as the page's forms spell them. Objectives are numbered there."""

from prefnet.study.steering import FAVOURITE, index_of
from prefnet.study.study import Study
from prefnet.ui.commands import NONE_CHOSEN, typed_importance
from solvers.dialogue.question import Fields
from solvers.dialogue.typed import whole_field
from solvers.errors import PrefnetError


def steer_from(study: Study, kind: str, fields: Fields) -> None:
    objectives = study.problem.objectives
    names = [objective.name for objective in objectives]

    def filled(prefix: str) -> dict[str, str]:
        entries = {name: fields.get(f"{prefix}{i}", "").strip() for i, name in enumerate(names)}
        return {name: text for name, text in entries.items() if text}

    if kind == "limit":
        place = whole_field(fields.get("objective"), "Say which objective to limit.")
        objective = objectives[index_of(objectives, place)]
        value = None if fields.get("lift") else objective.parsed(fields.get("value", ""))
        study.limit(objective.name, value)
    elif kind == "aim":
        if not (aims := filled("aim-")):
            raise PrefnetError("Give a value for at least one objective.")
        study.aim({o.name: o.parsed(aims[o.name]) for o in objectives if o.name in aims})
    elif kind == "importance":
        stated = {name: typed_importance(text) for name, text in filled("importance-").items()}
        if not (stated or study.controller.history.importances):
            raise PrefnetError(NONE_CHOSEN)
        study.importance(dict.fromkeys(study.controller.history.importances) | stated)
    elif kind == "accept" and fields.get("option") == FAVOURITE:
        study.accept(FAVOURITE)
    else:
        option = whole_field(fields.get("option"), "Say which option you mean.")
        if kind == "critique":
            study.critique(option, list(filled("improve-")), list(filled("relax-")))
        else:
            (study.accept if kind == "accept" else study.reject)(option)
