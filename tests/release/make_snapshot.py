"""Record a release: its output folders, its interface, and the JSON of every command.

Usage: PYTHON make_snapshot.py FOLDER, where PYTHON has that release installed.
"""

import json
import os
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import promises

HOST = "host"
PLACE = "/study"
# Written again by every run.
LEFT_OUT = shutil.ignore_patterns("*.html", "*.lock", "logs")


def hide_the_host(folder):
    """Here, and in the workers, which write it into each row's provenance."""
    socket.gethostname = lambda: HOST
    (folder / "sitecustomize.py").write_text(f"import socket\nsocket.gethostname = lambda: {HOST!r}\n")
    os.environ["PYTHONPATH"] = str(folder)


def write_json(path, content):
    """One entry to a line."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(target):
    with tempfile.TemporaryDirectory() as temporary:
        hide_the_host(Path(temporary))
        folder = shutil.copytree(Path(__file__).parent / "inputs", Path(temporary).resolve() / "study")
        results = promises.run_commands(folder, promises.COMMANDS)
        promises.run_commands(folder, {"radicals": "run radicals.toml --out open-shells --workers 1"})
        for name in ("design", "open-shells"):
            shutil.copytree(folder / name, target / name, ignore=LEFT_OUT)
        for name in ("store.zarr", "search"):
            shutil.copytree(folder / "others" / name, target / "others" / name)
        for path in target.glob("*/*.json"):
            path.write_text(path.read_text().replace(str(folder), PLACE))
        results = json.loads(json.dumps(results).replace(str(folder), PLACE))
    kept = {name: {key: results[name][key] for key in keys} for name, keys in promises.NUMBERS.items()}
    write_json(target / "numbers.json", kept)
    write_json(target / "json_keys.json", {name: sorted(promises.json_keys(each)) for name, each in results.items()})
    write_json(target / "names.json", promises.public_names())
    write_json(target / "flags.json", promises.flags())
    write_json(target / "file_keys.json", promises.file_keys())


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
