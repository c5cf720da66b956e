"""A folder of results. Files are written whole or not at all, and never over an input."""

import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from feederforge.errors import FeederforgeError, InputError


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._inputs: list[Path] = []

    def protect(self, inputs: Iterable[Path], names: Iterable[str]) -> None:
        """Refuse now, before any work is done, what would fail when these files are written."""
        self._inputs += inputs
        existing = next(
            folder
            for folder in [self.path, *self.path.absolute().parents]
            if os.path.lexists(folder)
        )
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(
                f"--out {self.path}: {existing} is not a folder that can be written to."
            )
        self._refuse_inputs(names)

    def _refuse_inputs(self, names: Iterable[str]) -> None:
        for target in (self.path / name for name in names):
            if target.exists() and any(
                own.exists() and own.samefile(target) for own in self._inputs
            ):
                raise InputError(
                    f"--out {self.path}: that would overwrite the input {target}. Choose another folder."
                )

    def write(self, files: Mapping[str, bytes]) -> None:
        files = {Path(name).name: content for name, content in files.items()}
        self._refuse_inputs(files)
        drafts = {name: self.path / f".{uuid.uuid4().hex}" for name in files}
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                for name, content in files.items():
                    drafts[name].write_bytes(content)
                for name, draft in drafts.items():
                    draft.replace(self.path / name)
            finally:
                for draft in drafts.values():
                    draft.unlink(missing_ok=True)
        except OSError as error:
            raise FeederforgeError(
                f"--out {self.path}: cannot write there ({error.strerror})."
            ) from None
