import importlib.util
import shutil
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def promises():
    """The module promises.py, which the release itself must be able to run, and so is no part of the package."""
    specification = importlib.util.spec_from_file_location("promises", HERE / "promises.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def copy_of_release(folder):
    shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
    for name in ("design", "others", "open-shells"):
        shutil.copytree(HERE / "248741f" / name, folder / name)
    return folder


@pytest.fixture
def release(tmp_path):
    """A folder with the studies and databases of inputs/, and the output folders that 248741f made of them.

    `design` is from design.toml, `open-shells` from radicals.toml, and `others` holds the rows of the other commands.
    """
    return copy_of_release(tmp_path)


@pytest.fixture(scope="session")
def rerun(promises, tmp_path_factory):
    """The JSON of every command, run today on the release's folders."""
    return promises.run_commands(copy_of_release(tmp_path_factory.mktemp("release")), promises.COMMANDS)
