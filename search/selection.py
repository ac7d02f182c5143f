"""Choosing the number of parameters."""

from collections.abc import Mapping


def select_size(best_wrmsd: Mapping[int, float], min_gain: float = 0.05) -> int:
    """From the fewest parameters on, accept more only if each one lowers the error by more than `min_gain`.

    J. Chem. Phys. 140, 18A527 (2014), section 6. A plateau does not end the search: two parameters are accepted
    together if they gain more than twice `min_gain`.
    """
    chosen = min(best_wrmsd)
    for size in sorted(best_wrmsd):
        if best_wrmsd[chosen] - best_wrmsd[size] > min_gain * (size - chosen):
            chosen = size
    return chosen
