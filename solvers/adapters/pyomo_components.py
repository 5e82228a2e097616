"""Which parts of a Pyomo model are read. Any other might restrict it, and is refused."""

from typing import Any

from solvers.errors import PrefnetError, quote

_READ = {"Block", "Constraint", "Expression", "Objective", "Param", "Var"}
# These restrict nothing by themselves.
_INERT = {
    *("BooleanVar", "BuildAction", "BuildCheck", "ExternalFunction", "Port"),
    *("RangeSet", "Set", "SetOf"),
}
# Suffixes that only help a solver along.
_HINTS = {
    *("dual", "rc", "lrc", "urc", "slack", "sstatus", "status", "scaling_factor"),
    *("ipopt_zL_in", "ipopt_zU_in", "priority", "direction"),
}


def check_components(model: Any) -> None:
    for part in model.component_objects(active=True, descend_into=True):
        kind = part.ctype.__name__
        if kind == "Suffix":
            _check_suffix(part)
        elif kind not in _READ | _INERT and not _is_transformed(part):
            raise PrefnetError(
                f"prefnet cannot read {quote(part.name)}, a {kind}. "
                "Transform the model into one of plain constraints first."
            )


def _is_transformed(part: Any) -> bool:
    if part.ctype.__name__ == "ContinuousSet":
        return True  # a derivative over it is refused until it is discretised
    is_indexed = hasattr(part, "is_indexed") and part.is_indexed()
    return is_indexed and not any(getattr(entry, "active", True) for entry in part.values())


def _check_suffix(suffix: Any) -> None:
    if not suffix.export_enabled() or not len(suffix) or suffix.local_name in _HINTS:
        return
    if suffix.local_name in ("sosno", "ref", "sos", "sosref"):
        advice = "It makes an SOS set; state that with binary variables."
    else:
        advice = "It is exported to solvers, and may restrict the model. If not, deactivate it."
    raise PrefnetError(f"prefnet cannot read {quote(suffix.name)}, a Suffix. {advice}")
