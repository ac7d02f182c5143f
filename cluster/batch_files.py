"""The files in an output folder through which a driver, its successors and their worker jobs find each other."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

# A driver that `xcforge submit` started has a token of its job in this variable.
DRIVER_JOB_VARIABLE = "XCFORGE_DRIVER_JOB"
Model = TypeVar("Model", bound=BaseModel)


class Contact(BaseModel):
    """How to reach the present driver. `kinds` has the fingerprints of the worker jobs that it can use."""

    driver: str
    address: str
    kinds: list[str]
    submitted: bool


class Submission(BaseModel):
    """A submitted study: the command that resumes it, and why its chain of drivers broke, if it did.

    `driver_started` is when the latest driver did, in seconds since 1970.
    """

    resume: str | None = None
    error: str = ""
    driver_started: float = 0.0
    fruitless_drivers: int = 0


class BatchFiles:
    """The paths of one output folder. Nothing is made until it is written.

    Parameters
    ----------
    folder : Path
        The output folder.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.logs = self.folder / "logs"
        self.keys = self.folder / ".keys"
        self.certificate = self.keys / "certificate.pem"
        self.key = self.keys / "key.pem"
        self.contact = self.keys / "contact.json"
        state = self.folder / ".batch"
        self.ledger = state / "ledger.json"
        self.submission = state / "submission.json"
        # The other SLURM clusters that jobs were sent to, as one empty file each.
        self.clusters = state / "clusters"
        # It exists from when a driver is told to make way until its successor is ready, and names the former's job.
        self.handover = state / "handover"

    def is_handing_over(self) -> bool:
        """Whether this process is a driver that has been told to make way for a successor."""
        try:
            return self.handover.read_text() == os.environ.get(DRIVER_JOB_VARIABLE)
        except OSError:
            return False

    def forget_submission(self) -> None:
        """Called by every driver. One in the user's shell outdates what is known of an earlier chain of drivers."""
        if DRIVER_JOB_VARIABLE not in os.environ:
            self.submission.unlink(missing_ok=True)

    def remove_keys(self) -> None:
        """After this no worker can join, and none waits for a successor."""
        shutil.rmtree(self.keys, ignore_errors=True)
        with suppress(OSError):
            self.handover.unlink()


def write_private(path: Path, text: str) -> None:
    """Write a file whole or not at all, for its owner alone."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def save(path: Path, content: BaseModel) -> None:
    """Write a model as JSON."""
    write_private(path, content.model_dump_json())


def load(path: Path, model: type[Model]) -> Model | None:
    """Read what `save` wrote. None if the file is missing or damaged."""
    try:
        return model.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        return None
