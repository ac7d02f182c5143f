import numpy as np
import pytest

from xcforge.functional import (
    enhancement_factor,
    exact_conditions,
    load_functional,
)
from xcforge.functional.xc.vmt import MU_PBE


# In order: the uniform gas for exchange and in total, mu, Lieb-Oxford for both, and the decay of both.
@pytest.mark.parametrize(
    ("name", "holds", "mu"),
    [
        ("PBE", "1101100", MU_PBE),
        ("PBEsol", "1111100", 10 / 81),
        ("revPBE", "1100100", MU_PBE),
        ("BLYP", "1000000", 0.2743),
        ("TPSS", "1111100", 10 / 81),
        ("SCAN", "1111111", 10 / 81),
        ("PBE0", "1101100", 0.75 * MU_PBE + 2.5 / 81),
        ("VMT", "1101100", MU_PBE),
        ("VT{8,4}", "1101111", MU_PBE + 0.000074),
        ("VT{8,4}GE-LYP", "1011110", 10 / 81 + 0.000023),
    ],
)
def test_conditions_are_as_the_literature_has_them(name, holds, mu):
    conditions = exact_conditions(load_functional(name))
    assert "".join(str(int(condition.holds)) for condition in conditions) == holds
    assert conditions[2].value == pytest.approx(mu, abs=5e-5)


def test_nonseparable_exchange_is_held_to_the_bound_at_every_density(nonseparable):
    ours, theirs = (exact_conditions(functional)[3] for functional in (nonseparable["GAM"], load_functional("GAM")))
    assert (ours.holds, ours.value) == (False, pytest.approx(theirs.value))
    assert enhancement_factor(nonseparable["GAM"], np.linspace(0, 50, 51)).max() < 1.804


def test_fitted_and_named_functionals_have_the_same_factors(published, nonseparable):
    s, rs = np.linspace(0, 5, 11), np.array([[0.5], [4.0]])
    for name, code in (("wB97M-V", "wB97M-V"), ("B97", "B97"), ("GAM", "GAM,GAM")):
        ours, theirs = (published | nonseparable)[name], load_functional(code)
        assert enhancement_factor(ours, s, rs) == pytest.approx(enhancement_factor(theirs, s, rs), abs=1e-8)
    # The thesis gives 2.116 as the maximum of wB97M-V's g_x, at w = 1 and u = 1; at large s, w is near -1.
    assert enhancement_factor(published["wB97M-V"], 1e4) == pytest.approx(2.116 - 2 * 0.259 + 0.15, abs=1e-5)
