"""Stored results are keyed by a functional's definition: right ones keep their keys, and wrong ones lose them."""

import pytest

from xcforge.datasets.files import content_key
from xcforge.functional import EnhancedExchange, load_functional
from xcforge.functional.dispersion import parameter_table

# The start of the hash of each definition in release 248741f.
RIGHT = {
    "B3LYP": "3bbdc55b", "TPSS0": "3fa2110a", "B3LYP5": "ffa14c6c", "wB97M-V": "7435d776", "wB97X-D": "1e7d9adc",
    "wB97X-D3": "c67dc507", "wB97X-D3(BJ)": "99c845e0", "wB97M-D4": "b608a29b", "B97-D3(BJ)": "81a2f952",
    "B97-D2": "c0386e76", "B3LYP-NL": "107d8603", "B3LYP-D3(BJ)": "c001a2a8", "M06-2X-D3(0)": "163258d5",
    "BP86-D4": "9e6cd3de", "PBE0-D3(BJ)ATM": "22ceedf6", "CF22D": "6246c3af", "COACH": "2549a47f",
    "0.25*HF+0.75*PBE,PBE": "865f61b4", "VT{8,4}GE": "aa3097f1", "PBE-MBD(0.83)": "fdeb1ded",
}  # fmt: skip
# Wrong always, or with some release of dftd3 or dftd4.
WRONG = {
    "wB97X-D4": "cfec91f7", "revTPSS-D3(BJ)": "d53f0e54", "B97-2-D3(BJ)": "4576fe2d", "B3P86-D3(BJ)": "15da5815",
    "PBE-D42b": "97ad1011", "wB97X-D3(0)": "2c8a8472", "SCAN-VV10": "ab83fe4a",
}  # fmt: skip


def key(functional):
    return content_key(functional.definition())[:8]


def test_right_results_keep_their_keys():
    assert {name: key(load_functional(name)) for name in RIGHT} == RIGHT


def test_wrong_results_lose_their_keys():
    assert [name for name, old in WRONG.items() if key(load_functional(name)) == old] == []


@pytest.mark.parametrize(
    ("factor", "old_key", "was_right"),
    [
        (lambda s: 1 + 0.2 * s**2 / (1 + s**2), "f0c2bdd6", True),
        (lambda s: 2 - 2.0**-s, "deb92d70", True),
        (lambda s: 2 - (1 + s) ** (-s / (1 + s)), "5203d482", False),
    ],
)
def test_a_factor_loses_its_key_only_if_base_and_exponent_both_vary(factor, old_key, was_right):
    assert (key(EnhancedExchange("", factor)) == old_key) == was_right


@pytest.mark.parametrize(("name", "model", "method"), [("B3LYP-D3(BJ)", "d3bj", "b3lyp"), ("wB97X-D4", "d4", "wb97x")])
def test_other_dispersion_parameters_give_another_key(name, model, method, monkeypatch):
    before = key(load_functional(name))
    monkeypatch.setitem(parameter_table(model)[method], "a1", 0.4)
    assert key(load_functional(name)) != before
