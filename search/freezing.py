"""The thesis's way past the exhaustive limit (sections 4.2.5 and 5.6): freeze a term, and search again."""

from dataclasses import dataclass, replace

import numpy as np

from xcforge.search.exhaustive import Settings, search
from xcforge.search.matrix import Matrix
from xcforge.search.results import SizeResult
from xcforge.search.space import Space


@dataclass(frozen=True)
class Round:
    """One search with `frozen` columns. Of the others, its fits use `commonest` most: `uses` times."""

    frozen: tuple[int, ...]
    result: SizeResult
    commonest: int | None
    uses: int


def search_by_freezing(
    matrix: Matrix, first_size: int, last_size: int, space: Space, settings: Settings
) -> list[Round]:
    """Search `first_size` exhaustively, then each larger size with one more term frozen, while fits pass."""
    rounds: list[Round] = []
    frozen: tuple[int, ...] = ()
    for size in range(first_size, last_size + 1):
        narrowed = replace(space, forced=space.forced + frozen)
        result = replace(search(matrix, [size], narrowed, settings)[size], exhaustive=not frozen)
        uses = np.bincount(result.subsets.ravel(), minlength=len(matrix.terms))
        uses[list(narrowed.forced)] = 0
        commonest = int(uses.argmax()) if uses.any() else None
        rounds.append(Round(frozen, result, commonest, int(uses.max())))
        if commonest is None:
            break
        frozen += (commonest,)
    return rounds
