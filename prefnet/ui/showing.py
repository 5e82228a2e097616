"""Putting a study before a person, from Python."""

from __future__ import annotations

from functools import partial
from typing import Any

from prefnet.group.group import Group
from prefnet.group.result import GroupResult
from prefnet.study.result import Result
from prefnet.study.study import Study
from solvers import checks
from solvers.errors import PrefnetError, import_extra


def serve(
    study: Study | Group, *, port: int | None = None, host: str = "127.0.0.1", browser: bool = True
) -> Result | GroupResult | None:
    """Let a person answer on a local page, until they press Done or you press Ctrl-C.

    Args:
        study: Any study, also one of a cvxpy model or with your own parts. For a `Group`, a link
            is printed for each person, and it is the organiser who presses Done.
        port: By default 8765, if it is free.
        host: Any address but loopback makes the page need a token.
        browser: Whether to open the page in a browser.

    Returns:
        The result, or else the best solution so far, or None if there is none.

    Raises:
        PrefnetError: If the "web" extra is missing, or the port cannot be opened.

    Example:
        >>> result = prefnet.serve(study)  # doctest: +SKIP
    """
    for module in ("fastapi", "uvicorn"):
        import_extra(module, "web", "The page")
    from prefnet.ui.web.server import listen, run

    if not isinstance(study, Group):
        _check(study)
    listener = listen(host, None if port is None else checks.whole(port, "port", 0, 65535))
    announce = partial(print, flush=True)
    run(study, listener, host, open_browser=browser, announce=announce, may_leave=True)
    return study.known_result if isinstance(study, Group) else study.best


def widget(study: Study) -> Any:
    """The study's questions as a widget for a Jupyter notebook. Answers go into `study`.

    Args:
        study: Any study.

    Returns:
        An ipywidgets box.

    Raises:
        PrefnetError: If the "notebook" extra is missing, or `study` is no `Study`.

    Example:
        >>> shown = prefnet.widget(study)  # as a cell's last line, it appears below the cell
    """
    import_extra("ipywidgets", "notebook", "Answering in a notebook")
    from prefnet.ui.notebook import NotebookView

    _check(study)
    return NotebookView(study).box


def _check(study: object) -> None:
    if not isinstance(study, Study):
        raise PrefnetError(f"Expected a Study, not {type(study).__name__}.")
