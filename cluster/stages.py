"""How far the stages of a run are, for the dashboard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass
class StageCounts:
    """The items of one stage. `fraction` is the share of its work that is done, and stands in if `total` is 0."""

    name: str
    total: int
    done: int = 0
    failed: int = 0
    fraction: float = 0.0

    @property
    def waiting(self) -> int:
        """The items that have not ended."""
        return self.total - self.done - self.failed

    def counts(self) -> str:
        """The counts in words.

        Examples
        --------
        >>> StageCounts("Cycle 1", total=1200, done=900, failed=2).counts()
        '900 of 1,200, 2 failed'
        """
        done = f"{self.done:,} of {self.total:,}" if self.total else f"{self.fraction:.0%}"
        return f"{done}, {self.failed:,} failed" if self.failed else done


Stages = Callable[[], Sequence[StageCounts]]
