"""Files to start from: a shipped study, the cluster file, or a study of the user's own data."""

from pathlib import Path

from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.files import read_text, write_new_text
from xcforge.workflows.config import SHIPPED

_DEFAULT = "quickstart"


def write_template(
    name: str = _DEFAULT, out: str | Path | None = None, *, data: str | Path | None = None, unit: str | None = None
) -> Path:
    """Write a commented file to edit. A file that exists is never overwritten.

    Parameters
    ----------
    name
        A shipped study, or "cluster".
    out
        The file to write. By default NAME.toml, or study.toml with `data`.
    data
        A database to propose a design for, in place of a shipped study. That study runs with no edit.
    unit
        Of that database's references, if its table states none.

    Returns
    -------
    The new file.
    """
    if data is not None:
        from xcforge.workflows.commands.proposal import propose_study  # it loads PySCF, which a copy does not need

        if name != _DEFAULT:
            raise InputError("give the name of a template or --data, not both. Name the new file with --out.")
        target = Path(out or "study.toml")
        write_new_text(target, propose_study(data, unit, target))
        return target
    if unit is not None:
        raise InputError("--unit goes with --data")
    templates = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    if name not in templates:
        raise InputError(f"there is no template '{name}'.{suggestion(name, templates)} Name the new file with --out.")
    target = Path(out or f"{name}.toml")
    write_new_text(target, read_text(templates[name]))
    return target
