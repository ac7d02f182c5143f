"""Downloading a published database into the cache."""

import hashlib
import shutil
import tarfile
import tempfile
import zlib
from http.client import HTTPException
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from urllib.request import urlopen

from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.sources.catalogue import CATALOGUE, Archive, catalogue_name

_MAX_BYTES = 5_000_000_000
_TIMEOUT_SECONDS = 30


def fetch_database(name: str, source: str | None = None) -> Path:
    """The folder of a published database, downloaded unless it is in the cache.

    `source` is the address of a mirror, or the path of an archive that was downloaded by hand.
    """
    if not (known := catalogue_name(name)):
        raise InputError(f"no published database is named '{name}'.{suggestion(name, CATALOGUE)}")
    entry = CATALOGUE[known]
    archive = entry.archive
    if not archive.home.is_dir():
        archive.home.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".fetch-", dir=archive.home.parent) as temporary:
            source = source or archive.url
            file = Path(source)
            if source.startswith(("http://", "https://")):
                file = Path(temporary, "download")
                _download(
                    source, file, f"{archive.url} on another machine, copy it here, and run: xcforge data fetch {known}"
                )
            _unpack(file, source, archive, Path(temporary, "unpacked"))
            if not archive.home.is_dir():
                Path(temporary, "unpacked").rename(archive.home)
    return archive.home / entry.folder


def _download(url: str, file: Path, by_hand: str) -> None:
    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as response, file.open("wb") as output:
            while block := response.read(1 << 20):
                output.write(block)
                if output.tell() > _MAX_BYTES:
                    raise OSError(f"it is larger than {_MAX_BYTES:,} bytes")
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(f"cannot download {url} ({error}). Download {by_hand} --from FILE") from None


def _unpack(file: Path, source: str, archive: Archive, folder: Path) -> None:
    """Plain files only, from below the archive's one top folder."""
    total = 0
    try:
        with tarfile.open(file) as tar:
            for member in tar:
                parts = PurePosixPath(member.name).parts[1:]
                wanted = parts and (parts[0] in archive.folders or parts in (("LICENSE",), ("README.md",)))
                if not (wanted and member.isfile()) or ".." in parts:
                    continue
                if (total := total + member.size) > _MAX_BYTES:
                    raise InputError(f"{source}: it unpacks to more than {_MAX_BYTES:,} bytes")
                target = folder.joinpath(*parts)
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as output:
                    shutil.copyfileobj(tar.extractfile(member), output)  # type: ignore[arg-type]
            while tar.fileobj.read(1 << 20):  # the compression's checksum comes at the very end
                pass
    except (OSError, EOFError, tarfile.TarError, zlib.error, LZMAError) as error:
        raise InputError(f"{source}: cannot unpack it as a whole tar archive ({error})") from None
    for table, digest in archive.tables.items():
        path = folder / table
        if not path.is_file() or not hashlib.sha256(path.read_bytes()).hexdigest().startswith(digest):
            raise InputError(f"{source}: {table} is not that of {archive.name} at commit {archive.commit}")
