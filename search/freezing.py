"""The thesis's way past the reach of the exhaustive search (sections 4.2.5 and 5.6): freeze a term, and go on."""

from dataclasses import dataclass, replace

import numpy as np

from xcforge.search.exhaustive import search
from xcforge.search.matrix import Matrix
from xcforge.search.results import SizeResult
from xcforge.search.settings import Settings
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
    """Search one size exhaustively, then each larger size with the commonest term of the last round frozen.

    A frozen term is in every later subset; its coefficient is still fitted.

    Parameters
    ----------
    matrix : Matrix
    first_size, last_size : int
        The numbers of terms in the first round and in the last.
    space : Space
        The subsets of the first round.
    settings : Settings
        Its `top` is also the number of fits in which the terms are counted.

    Returns
    -------
    list of Round
        Each has `frozen`, `result`, `commonest` and `uses`. The list ends early if no fit passes the filters.

    Examples
    --------
    >>> matrix = Matrix(np.eye(4), np.array([1, 4, 3, 2]), np.ones(4), np.ones(4), ("a", "b", "c", "d"))
    >>> rounds = search_by_freezing(matrix, 1, 3, Space((0, 1, 2, 3)), Settings(top=1))
    >>> [entry.frozen for entry in rounds]
    [(), (1,), (1, 2)]
    """
    rounds: list[Round] = []
    frozen: tuple[int, ...] = ()
    for size in range(first_size, last_size + 1):
        narrowed = replace(space, forced=space.forced + frozen)
        result = search(matrix, [size], narrowed, settings)[size]
        uses = np.bincount(result.subsets.ravel(), minlength=len(matrix.terms))
        uses[list(narrowed.forced)] = 0
        commonest = int(uses.argmax()) if uses.any() else None
        rounds.append(Round(frozen, replace(result, exhaustive=not frozen), commonest, int(uses.max())))
        if commonest is None:
            break
        frozen += (commonest,)
    return rounds
