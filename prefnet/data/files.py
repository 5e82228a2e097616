"""Judgments from a table on disk, for the commands and for a sweep's grid."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from prefnet.data.columns import SurveyColumns
from prefnet.data.preferences import Preferences
from prefnet.data.tables import read_table
from solvers.errors import PrefnetError, quote, suggest
from solvers.reading.sheet import Sheet

_OF_READING = ("decimal", "encoding", "sheet")


def check_entry(entry: Any) -> None:
    keys = ["path", *(field.name for field in fields(SurveyColumns)), *_OF_READING, "skip_bad_rows"]
    if not (isinstance(entry, dict) and isinstance(entry.get("path"), str)):
        raise PrefnetError(
            'data takes tables such as { path = "survey.csv", choice = "chosen", set = "task", '
            'minimize = ["price"] }.'
        )
    for key in entry:
        if key not in keys:
            raise PrefnetError(f"unknown key {quote(key)} in data. {suggest(key, keys)}")


def read_entry(entry: dict[str, Any]) -> Preferences:
    """`entry` has a "path", the arguments of `from_frame`, and how to read the file."""
    given = {field.name: entry.get(field.name) for field in fields(SurveyColumns)}
    columns = SurveyColumns.of(**given)
    reading: dict[str, Any] = {key: entry.get(key) for key in _OF_READING}
    sheet = Sheet(entry["path"], columns.wanted, **reading)
    return Preferences.of_table(read_table(sheet, columns, bool(entry.get("skip_bad_rows"))))
