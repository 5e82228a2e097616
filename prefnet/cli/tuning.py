"""An Optuna study on the command line: a storage URL or a database file."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from prefnet.user_code import defined_in, python_file
from solvers.errors import PrefnetError, import_extra, listing, plain, quote
from solvers.problem import Problem

_FILES = (".db", ".sqlite", ".sqlite3")
_URL = re.compile(r"[A-Za-z][\w+]+://")


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="Optuna")


def is_storage(source: object) -> bool:
    return bool(_URL.match(str(source))) or str(source).lower().endswith(_FILES)


def without_password(source: str) -> str:
    hidden = re.sub(r"(?<=://)([^:/@]*):.*@", r"\1:***@", source)
    return re.sub(r"(?i)([?&](?:password|passwd|pwd)=)[^&]*", r"\1***", hidden)


@dataclass
class Trials:
    study_name: Annotated[str | None, _option("Which study, if the storage has several.")] = None
    objective: Annotated[
        str | None, _option("Run further trials of this function.", metavar="train.py:NAME")
    ] = None
    budget: Annotated[int | None, _option("The most further trials.")] = None
    noisy: Annotated[bool, _option("Trials with the same parameters differ.", "--noisy")] = False

    @property
    def flags(self) -> list[str]:
        """The Optuna flags that were given."""
        flags = []
        for name, value in vars(self).items():
            if value is not None and value is not False:
                flags += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return flags

    def again(self, storage: str) -> str:
        return shlex.join([without_password(storage), *self.flags])

    def problem(self, storage: str) -> Problem:
        if (self.objective is None) != (self.budget is None) or (self.noisy and not self.objective):
            raise PrefnetError("Further trials need both --objective and --budget.")
        study = self._study(storage)
        if self.objective is None:
            return Problem.from_optuna(study)
        if not (named := python_file(self.objective, default="objective")):
            raise PrefnetError(f"--objective takes train.py:NAME, not {quote(self.objective)}.")
        objective = defined_in(*named, is_called=False)
        return Problem.from_optuna(study, objective, self.budget, noisy=self.noisy)

    def _study(self, source: str) -> Any:
        optuna = import_extra("optuna", "optuna", "An Optuna storage")
        # A line for each trial would run through the progress display.
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        shown = without_password(source)
        storage = _opened(optuna, source)
        names = optuna.get_all_study_names(storage)
        if self.study_name in names or (self.study_name is None and len(names) == 1):
            return optuna.load_study(study_name=self.study_name, storage=storage)
        if not names:
            raise PrefnetError(f"{shown} holds no study.")
        missing = f"no study {quote(self.study_name)}, only " if self.study_name else ""
        raise PrefnetError(f"{shown} holds {missing}{listing(names)}. Name one with --study-name.")


def _opened(optuna: Any, source: str) -> Any:
    """The Optuna storage, opened without making a database, or tables in somebody else's."""
    import sqlalchemy

    shown = without_password(source)
    try:
        if _URL.match(source):
            url = sqlalchemy.make_url(source)
        else:
            url = sqlalchemy.URL.create("sqlite", database=source)
        is_file = url.get_backend_name() == "sqlite" and "uri" not in url.query
        if is_file and not Path(url.database or "").is_file():
            raise PrefnetError(f"There is no file {url.database or shown}.")
        engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
        if not sqlalchemy.inspect(engine).has_table("trial_params"):
            raise PrefnetError(f"{shown} is a database, but not Optuna's.")
        whole = url.render_as_string(hide_password=False)
        return optuna.storages.RDBStorage(whole, skip_table_creation=True)
    except PrefnetError:
        raise
    except (sqlalchemy.exc.SQLAlchemyError, ImportError, RuntimeError, ValueError) as error:
        cause = plain(str(getattr(error, "orig", error)).partition("\n")[0]).rstrip(".")
        raise PrefnetError(f"Cannot open {shown}: {without_password(cause)}.") from None
