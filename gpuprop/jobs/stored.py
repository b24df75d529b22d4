"""What travels to the workers as a file."""

import dataclasses
import hashlib
import pickle
from pathlib import Path
from typing import Generic, Self, TypeVar

from gpuprop.errors import GpupropError

Content = TypeVar("Content")


@dataclasses.dataclass(frozen=True)
class Stored(Generic[Content]):
    """Each kind has a `load` with its own cache, so that a worker keeps one of each."""

    path: Path
    digest: str  # of the file, so that a worker unpickles only what the job wrote

    @classmethod
    def write(cls, path: Path, content: Content) -> Self:
        pickled = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
        path.write_bytes(pickled)
        return cls(path, hashlib.sha256(pickled).hexdigest())

    def _read(self, fault: str) -> Content:
        pickled = self.path.read_bytes()
        if hashlib.sha256(pickled).hexdigest() != self.digest:
            raise GpupropError(f"{self.path}: {fault}; go on with --resume")
        content: Content = pickle.loads(pickled)
        return content
