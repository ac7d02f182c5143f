"""What a driver must remember beyond its own life, so that nothing is repeated for ever."""

from contextlib import suppress
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from xcforge.cluster.batch_files import BatchFiles, load, save


class Ledger(BaseModel):
    """The dictionaries are by task name.

    Attributes
    ----------
    losses : dict of str to int
        How often an unfinished task was cut off with its worker or its driver.
    outgrown_mb : dict of str to float
        The most memory that an unfinished task has run out of.
    failures : dict of str to str
        Why a task was given up.
    earlier_failures : dict of str to str
        Those of this driver's predecessors. It does not try them again; a run that the user starts does.
    given_up_in_a_row : int
        Tasks that were cut off too often since one last ended.
    seconds_without_workers : float
        How long the tasks have now waited for any worker.
    furthest : tuple of int
        The most stages, and finished items in them, that a driver has reached.
    fruitful_drivers : int
        How many drivers got further than that, or were kept from it only by the queue or by one long task.
    is_inherited : bool
        Whether this driver is the successor of another.
    """

    losses: dict[str, int] = {}
    outgrown_mb: dict[str, float] = {}
    failures: dict[str, str] = {}
    earlier_failures: dict[str, str] = Field(default={}, exclude=True)
    given_up_in_a_row: int = 0
    seconds_without_workers: float = 0.0
    furthest: tuple[int, int] = (0, 0)
    fruitful_drivers: int = 0
    is_inherited: bool = Field(default=False, exclude=True)
    path: Path | None = Field(default=None, exclude=True)

    @classmethod
    def open(cls, files: BatchFiles, *, is_successor: bool) -> Self:
        """The folder's ledger. A run that the user has started keeps only the counts of losses."""
        ledger = load(files.ledger, cls) or cls()
        if not is_successor:
            ledger = cls(losses=ledger.losses)
        ledger.earlier_failures = dict(ledger.failures)
        ledger.is_inherited = is_successor
        ledger.path = files.ledger
        return ledger

    def close_task(self, name: str, failure: str | None) -> None:
        """Note that a task has its result, or has been given up for this cause."""
        had_losses = self.losses.pop(name, None) is not None
        had_outgrown = self.outgrown_mb.pop(name, None) is not None
        if failure and self.path:
            self.failures[name] = failure
        if failure or had_losses or had_outgrown:
            self.save()

    def save(self) -> None:
        """Write it, if it belongs to a folder."""
        if self.path:
            with suppress(OSError):  # a full disk is reported by the store, where it matters
                save(self.path, self)
