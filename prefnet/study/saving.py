"""Keeping a study and its file in step."""

from __future__ import annotations

from pathlib import Path

from prefnet import storage
from prefnet.study.file import StudyFile, content_of, open_study
from prefnet.study.record import Record
from prefnet.study.settings import StudySettings
from prefnet.study.view import StudyView
from solvers.errors import PrefnetError
from solvers.reading.text import FilePath


class SavedStudy(StudyView):
    """A study that is saved to a file, if it has one, and follows what others write there."""

    def __init__(self, settings: StudySettings, record: Record, file: StudyFile | None) -> None:
        super().__init__(settings, record)
        self._file = file
        self.has_moved_on = False  # whether another process has replaced the question last asked

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    @property
    def is_unsaved(self) -> bool:
        """Whether the last save failed."""
        return self._file is not None and self._file.is_behind

    def save(self) -> None:
        if self.lacking:
            raise PrefnetError(self.lacking)
        if self._file is not None:
            self._file.save(self._settings, self._record)

    def to_json(self) -> str:
        if self.lacking:
            raise PrefnetError(self.lacking)
        return content_of(self._settings, self._record).decode()

    def save_as(self, path: FilePath | None) -> None:
        """Save now. With `path`, which must be new, the study moves there."""
        if path is not None and (self.path is None or Path(path).resolve() != self.path.resolve()):
            self._file = StudyFile(storage.GuardedFile(path))
        if self._file is None:
            raise PrefnetError("This study has no file yet: give save a path.")
        self.save()

    def follow_file(self, home: Path | None = None) -> None:
        """Take up what another process has written to the file, unless that would lose anything.

        After a conflict it is saved in a copy. Given its `home`, it then goes back there.
        """
        if self._file is None or self.is_unsaved:
            return
        if self._file.guarded.changed_elsewhere() or home not in (None, self._file.path):
            version = self.version
            self._settings, self._record, self._file = self._opened(home or self._file.path)
            self.has_moved_on |= version != self.version
            self._forget_solvers()

    def _opened(self, path: Path) -> tuple[StudySettings, Record, StudyFile | None]:
        own = (None, {}) if self.lacking else (self.problem, self._settings.own_parts)
        return open_study(path, *own, may_only_look=True)

    def _forget_solvers(self) -> None:
        """Drop whatever was built on the record as it was."""
