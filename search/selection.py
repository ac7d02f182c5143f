"""Choosing the number of parameters."""

from collections.abc import Mapping


def select_size(best_wrmsd: Mapping[int, float], min_gain: float = 0.05) -> int:
    """From the fewest parameters on, accept more only if each one lowers the error by more than `min_gain`.

    J. Chem. Phys. 140, 18A527 (2014), section 6. A plateau does not end the search: two parameters are accepted
    together if they gain more than twice `min_gain`.

    Parameters
    ----------
    best_wrmsd : mapping
        The lowest error for each number of parameters.
    min_gain : float
        In the unit of the errors. The paper's is 0.05 kcal/mol.

    Returns
    -------
    int
        The number of parameters.

    Examples
    --------
    >>> select_size({5: 3.0, 6: 2.7, 7: 2.68, 8: 2.65})
    6
    """
    chosen = min(best_wrmsd)
    for size in sorted(best_wrmsd):
        gain = best_wrmsd[chosen] - best_wrmsd[size]
        if gain > min_gain * (size - chosen):
            chosen = size
    return chosen
