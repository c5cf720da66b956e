"""A folder of results. Files are written whole or not at all, and never over an input."""

import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from feederforge.errors import FeederforgeError, InputError


class OutputFolder:
    """The folder of --out. It is made when it is first written to."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._inputs: list[Path] = []

    def protect(self, inputs: Iterable[Path], names: Iterable[str]) -> None:
        """Mark files as inputs, and refuse now what would fail when these names are written."""
        self._inputs += inputs
        existing = next(filter(os.path.lexists, [self.path, *self.path.absolute().parents]))
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(
                f"--out {self.path}: {existing} is not a folder that can be written to."
            )
        self._refuse_inputs(names)

    def _refuse_inputs(self, names: Iterable[str]) -> None:
        inputs = [path for path in self._inputs if path.exists()]
        for name in names:
            target = self.path / name
            if target.exists() and any(path.samefile(target) for path in inputs):
                raise InputError(
                    f"--out {self.path}: that would overwrite the input {target}. Choose another folder."
                )

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write a draft of every file, and only then give each its name."""
        files = {Path(name).name: content for name, content in files.items()}  # no folders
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
