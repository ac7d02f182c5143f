import json

import pytest

from xcforge.datasets import InputError
from xcforge.functional import Functional


def test_a_functional_file_keeps_everything(published, tmp_path):
    published["wB97M-V"].save(tmp_path / "f.json")
    assert Functional.load(tmp_path / "f.json") == published["wB97M-V"]


@pytest.mark.parametrize(("change", "cause"), [
    ({"format_version": 2}, "format_version"), ({"omgea": 0.3}, "Did you mean 'omega'"), ({"omega": -1}, "omega"),
    ({"coefficients": {"x_99": 1}}, "not a term"), ({"coefficients": {"x_00": "1"}}, "finite number"),
    ({"coefficients": {"x_00": float("nan")}}, "finite number"), ({"coefficients": {"exx_sr": 0.2}}, "'exx'"),
    ({"vv10": {"b": 6}}, "vv10"), ({"pw92": "VWN"}, "pw92"), ({"coefficients": []}, "not a functional file"),
])  # fmt: skip
def test_a_bad_functional_file_is_refused(change, cause, tmp_path):
    (tmp_path / "f.json").write_text(json.dumps({"format_version": 1, "coefficients": {"x_00": 1}} | change))
    with pytest.raises(InputError, match=f"f.json.*{cause}"):
        Functional.load(tmp_path / "f.json")
