"""The driver's account of one size in one space, and its checkpoint."""

import os
from dataclasses import replace
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from xcforge.search.blocks import BlockResult, Blocks
from xcforge.search.problem import fingerprint
from xcforge.search.ranking import Fits

# Part of every checkpoint's name: raise it when the numbering of blocks or the meaning of a score changes.
CHECKPOINT_VERSION = 1


class Tally:
    """All blocks below `next_block` are done, and so are those in `ahead`."""

    def __init__(self, blocks: Blocks, identity: str, folder: Path | None) -> None:
        self.blocks = blocks
        self.name = fingerprint(CHECKPOINT_VERSION, identity, blocks.space, blocks.size, blocks.count)
        self.path = folder / f"{self.name}.npz" if folder else None
        self.ranking = blocks.problem.ranking(blocks.size)
        self.next_block = self.searched = self.deficient = 0
        self.ahead: set[int] = set()
        self._saved = 0
        self._load()

    @property
    def done(self) -> int:
        return self.next_block + len(self.ahead)

    @property
    def finished(self) -> bool:
        return self.next_block == self.blocks.count

    def add(self, number: int, result: BlockResult) -> None:
        self.ranking.add(result.fits)
        self.searched += result.searched
        self.deficient += result.deficient
        self.ahead.add(number)
        while self.next_block in self.ahead:
            self.ahead.remove(self.next_block)
            self.next_block += 1

    def save(self) -> None:
        if self.path is None or self._saved == self.done:
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        # As text, since the counts can pass 64 bits.
        counts = np.array([str(count) for count in (self.next_block, self.searched, self.deficient, *self.ahead)])
        partial = self.path.with_suffix(f".{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                np.savez(
                    file,
                    *self.ranking.fits().arrays(),
                    counts=counts,
                    limit=self.ranking.limit,
                    order=self.blocks.order,
                )
            os.replace(partial, self.path)
        finally:
            partial.unlink(missing_ok=True)
        self._saved = self.done

    def _load(self) -> None:
        """A checkpoint that is missing or fails its checksums just means starting over."""
        if self.path is None:
            return
        try:
            with np.load(self.path, allow_pickle=False) as file:
                fits = Fits(*(file[f"arr_{index}"] for index in range(4)))
                counts, limit = [int(count) for count in file["counts"]], float(file["limit"])
                order = tuple(file["order"].tolist())
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return
        self.blocks = replace(self.blocks, order=order)
        self.next_block, self.searched, self.deficient = counts[:3]
        self.ahead, self.ranking.limit = set(counts[3:]), limit
        self.ranking.add(fits)
        self._saved = self.done
