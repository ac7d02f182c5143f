"""Downloads, against a stand-in on loopback."""

import hashlib
import io
import socket
import tarfile
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from xcforge.datasets import InputError, fetch_database, load_database
from xcforge.datasets.sources.catalogue import CATALOGUE

TABLE = b"A_1,1,H,-0.5\n"
FILES = {
    "Databases/Minnesota/DatasetEval.csv": TABLE,
    "Geometries/H.xyz": b"1\n0 2\nH 0 0 0\n",
    "Databases/../../escaped": b"",
}


def archive(path, files=FILES):
    with tarfile.open(path, "w:gz") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(f"top/{name}")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return path


@pytest.fixture
def server(tmp_path, monkeypatch):
    entry = CATALOGUE["Minnesota"]
    pinned = replace(entry.archive, tables={"Databases/Minnesota/DatasetEval.csv": hashlib.sha256(TABLE).hexdigest()})
    monkeypatch.setitem(CATALOGUE, "Minnesota", replace(entry, archive=pinned))
    monkeypatch.setenv("XCFORGE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


def test_a_fetched_database_is_known_by_name_and_fetched_once(server, tmp_path):
    with pytest.raises(InputError, match="xcforge data fetch Minnesota"):
        load_database("minnesota")
    archive(tmp_path / "a.tar.gz")
    folder = fetch_database("minnesota", f"{server}/a.tar.gz")
    database = load_database("Minnesota")
    assert (len(database.reactions), database.problems) == (1, [])
    assert "Truhlar" in database.citation
    assert fetch_database("Minnesota", f"{server}/gone") == folder
    assert not list(tmp_path.rglob("escaped"))


def test_without_a_network_it_says_how_to_fetch_by_hand(server, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(
            InputError, match=r"Download https://.*bd1f68947.* xcforge data fetch Minnesota --from FILE"
        ):
            fetch_database("Minnesota", f"http://127.0.0.1:{closed.getsockname()[1]}/a")
    assert (fetch_database("Minnesota", str(archive(tmp_path / "a.tar.gz"))) / "DatasetEval.csv").read_bytes() == TABLE


@pytest.mark.parametrize("fault", ["another version", "cut short"])
def test_a_wrong_download_leaves_nothing_in_the_cache(fault, server, tmp_path):
    path = archive(
        tmp_path / "a.tar.gz",
        FILES | {"Databases/Minnesota/DatasetEval.csv": b"other"} if fault == "another version" else FILES,
    )
    path.write_bytes(path.read_bytes()[: -5 if fault == "cut short" else None])
    with pytest.raises(InputError, match="not that of ACCDB" if fault == "another version" else "cannot unpack"):
        fetch_database("Minnesota", f"{server}/a.tar.gz")
    assert list((tmp_path / "cache" / "databases").iterdir()) == []


def test_the_pins_are_those_of_the_published_files(databases):
    for entry in CATALOGUE.values():
        for table, digest in entry.archive.tables.items():
            assert hashlib.sha256((databases / entry.archive.name / table).read_bytes()).hexdigest().startswith(digest)
