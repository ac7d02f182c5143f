from pathlib import Path

import pytest

from xcforge.search import Matrix


@pytest.fixture(scope="session")
def starter79():
    """A real meta-GGA matrix, from benchmarks/starter79.toml. Its training columns are nearly dependent."""
    return Matrix.load(Path(__file__).parents[2] / "benchmarks" / "starter79.npz")
