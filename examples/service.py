"""A stateless web service, which keeps each person's study in SQLite.

uvicorn service:app --app-dir examples
curl localhost:8000/people/north
curl localhost:8000/people/north --json '{"question": "ID", "answer": [70, 40, 55, 90, 10, 35, 60]}'
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from fastapi import Body, FastAPI, HTTPException

import prefnet

PROBLEM = prefnet.load_problem(Path(__file__).with_name("production.toml"))
app = FastAPI()


@contextlib.contextmanager
def study_of(person: str) -> Iterator[prefnet.Study]:
    """It is stored only if no other request has changed it meanwhile."""
    with contextlib.closing(sqlite3.connect("studies.db", isolation_level=None)) as db:
        db.execute("CREATE TABLE IF NOT EXISTS studies (person TEXT PRIMARY KEY, study TEXT)")
        row = db.execute("SELECT study FROM studies WHERE person = ?", [person]).fetchone()
        study = prefnet.Study.from_json(row[0]) if row else prefnet.Study(PROBLEM, rounds=3)
        yield study
        stored = db.execute(
            "INSERT INTO studies VALUES (:person, :new) "
            "ON CONFLICT DO UPDATE SET study = :new WHERE study IN (:old, :new)",
            {"person": person, "new": study.to_json(), "old": row and row[0]},
        )
        if not stored.rowcount:
            raise HTTPException(409, "Another request came first.")


def state_of(study: prefnet.Study) -> dict[str, Any]:
    question = study.ask()
    return {"question": question.to_dict()} if question else {"result": study.finish().to_dict()}


@app.get("/people/{person}")
def show(person: str) -> dict[str, Any]:
    with study_of(person) as study:
        return state_of(study)


@app.post("/people/{person}")
def tell(
    person: str, question: Annotated[str, Body()], answer: Annotated[Any, Body()]
) -> dict[str, Any]:
    with study_of(person) as study:  # so that the answer is stored before any work on it
        try:
            study.tell(answer, question=question)
        except prefnet.PrefnetError as error:
            raise HTTPException(409, str(error)) from None
    return show(person)
