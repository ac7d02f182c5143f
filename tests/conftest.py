import os
import tarfile
import uuid
from pathlib import Path

import psutil
import pytest
from threadpoolctl import threadpool_limits

from xcforge.datasets import load_database
from xcforge.functional import Functional

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _coefficients(text):
    words = text.split()
    return dict(zip(words[::2], map(float, words[1::2]), strict=True))


def _series(**families):
    return {f"{prefix}_0{j}": value for prefix, values in families.items() for j, value in enumerate(values)}


# The coefficients as their papers print them, under libxc's name.
PUBLISHED = {
    "B97": Functional(
        "B97",
        _series(x=(0.8094, 0.5073, 0.7481), css=(0.1737, 2.3487, -2.4868), cos=(0.9454, 0.7471, -4.5961))
        | {"exx": 0.1943},
    ),
    "wB97X": Functional(
        "wB97X",
        _series(
            x=(0.842294, 0.726479, 1.04760, -5.70635, 13.2794),
            css=(1, -4.33879, 18.2308, -31.7430, 17.2901),
            cos=(1, 2.37031, -11.3995, 6.58405, -3.78132),
        )
        | {"exx_sr": 0.157706},
        0.3,
    ),
    "wB97X-V": Functional(
        "wB97X-V",
        _series(x=(0.833, 0.603, 1.194), css=(0.556, -0.257), cos=(1.219, -1.850)) | {"exx_sr": 0.167},
        0.3,
        (6.0, 0.01),
    ),
    "B97M-V": Functional(
        "B97M-V",
        _coefficients(
            "x_00 1 x_10 0.416 x_01 1.308 x_11 3.070 x_02 1.901 css_00 1 css_10 -5.668 css_02 -1.855 css_32 -20.497 "
            "css_42 -20.364 cos_00 1 cos_10 2.535 cos_01 1.573 cos_32 -6.427 cos_03 -6.298"
        ),
        0.0,
        (6.0, 0.01),
        "PW_MOD",
    ),
    "wB97M-V": Functional(
        "wB97M-V",
        _coefficients(
            "x_00 0.85 x_10 0.259 x_01 1.007 css_00 0.443 css_10 -4.535 css_20 -3.39 css_43 4.278 css_04 -1.437 "
            "cos_00 1 cos_10 1.358 cos_20 2.924 cos_60 -1.39 cos_21 -8.812 cos_61 9.142 exx_sr 0.15"
        ),
        0.3,
        (6.0, 0.01),
        "PW_MOD",
    ),
}


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """The test molecules are too small to gain from threads."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_process_is_left():
    """Every process that the tests start inherits a mark, by which even an orphan is found."""
    os.environ["XCFORGE_TEST_RUN"] = mark = uuid.uuid4().hex
    yield
    marked = [
        process
        for process in psutil.process_iter(["environ", "cmdline"])
        if (process.info["environ"] or {}).get("XCFORGE_TEST_RUN") == mark
        and "resource_tracker" not in str(process.info["cmdline"])  # Python's own, which ends with this process
    ]
    _, alive = psutil.wait_procs(marked, timeout=30)
    assert [process.info["cmdline"] for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []


@pytest.fixture(scope="session")
def published():
    return PUBLISHED


@pytest.fixture(scope="session")
def reference():
    if not (SHARED / "reference").is_dir():
        pytest.skip("the reference files are not in ../shared/reference")
    return SHARED / "reference"


@pytest.fixture(scope="session")
def mgcdb84(databases):
    return load_database(databases / "ACCDB/Databases/MGCDB84")


@pytest.fixture(scope="session")
def gscdb(databases):
    return load_database(databases / "GSCDB")


@pytest.fixture(scope="session")
def databases(tmp_path_factory):
    """A folder with ACCDB and GSCDB unpacked."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the published databases are not in ../shared/data")
    folder = tmp_path_factory.mktemp("databases")
    for name in ("ACCDB", "GSCDB"):
        with tarfile.open(SHARED / "data" / f"{name}.tar.xz") as archive:
            archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="session")
def nonseparable():
    """GAM as its Table 3 prints it, and N12 from J. Chem. Theory Comput. 8, 2310 (2012)."""

    def functional(name, exchange, **correlation):
        terms = {f"nx_{place % 4}{place // 4}": float(value) for place, value in enumerate(exchange.split())}
        return Functional(name, terms | _series(**correlation))

    return {
        "GAM": functional(
            "GAM",
            "1.32730 0.886102 -5.73833 8.60197 -0.786018 -4.78787 3.90989 -2.11611 "
            "0.802575 14.4363 8.42735 -6.21552 -0.142331 -13.4598 1.52355 -10.0530",
            cos=(0.860548, -2.94135, 15.4176, -5.99825, -23.4119),
            css=(0.231765, 0.575592, -3.43391, -5.77281, 9.52448),
        ),
        "N12": functional(
            "N12",
            "1 0.507880 0.168233 0.128887 0.0860211 -17.1008 65.0814 -70.1726 "
            "-0.390755 51.3392 -166.220 142.738 0.403611 -34.4631 76.1661 -2.41834",
            cos=(1, 3.24511, -25.2893, 14.4407, 19.6870),
            css=(1, -5.53170, 30.7958, -56.4196, 32.1250),
        ),
    }
