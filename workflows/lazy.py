"""Names that a package imports on first use, so that `xcforge status` and `xcforge search` never wait for PySCF."""

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any


def import_on_use(package: str) -> Callable[[str], Any]:
    """Make a package's `__getattr__`, which serves the names that it imports under `if TYPE_CHECKING:`.

    Parameters
    ----------
    package
        The package's `__name__`.
    """

    def get(name: str) -> Any:
        module = _modules_by_name(package).get(name)
        if module is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(module), name)

    return get


@cache
def _modules_by_name(package: str) -> dict[str, str]:
    source = Path(str(sys.modules[package].__file__)).read_text(encoding="utf-8")
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)]
    return {alias.name: node.module for node in imports for alias in node.names if node.module}
