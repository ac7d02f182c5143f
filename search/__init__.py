"""Best-subset least squares: arrays in, arrays out."""

from xcforge.search.exhaustive import Settings, search
from xcforge.search.filters import CurveMinima, MagnitudeBound, PolynomialBounds
from xcforge.search.freezing import search_by_freezing
from xcforge.search.heuristic import search_heuristically
from xcforge.search.matrix import Matrix, SearchError
from xcforge.search.results import SizeResult
from xcforge.search.selection import select_size
from xcforge.search.smooth import Unfitness
from xcforge.search.space import Space

__all__ = [
    "CurveMinima",
    "MagnitudeBound",
    "Matrix",
    "PolynomialBounds",
    "SearchError",
    "Settings",
    "SizeResult",
    "Space",
    "Unfitness",
    "search",
    "search_by_freezing",
    "search_heuristically",
    "select_size",
]
