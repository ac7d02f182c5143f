"""Best-subset least squares: arrays in, arrays out."""

from xcforge.search.exhaustive import MAX_TOP, Settings, search, search_all
from xcforge.search.filters import CurveMinima, Filter, MagnitudeBound, PolynomialBounds
from xcforge.search.freezing import Round, search_by_freezing
from xcforge.search.heuristic import search_heuristically
from xcforge.search.matrix import MAX_TERMS, Array, Matrix, SearchError, Subsets
from xcforge.search.problem import Executor, fingerprint, run_here, run_in_threads
from xcforge.search.resampling import best_of, bootstrap_counts, leverages, resampled
from xcforge.search.results import Observer, SizeResult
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
