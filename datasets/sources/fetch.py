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
_BLOCK_BYTES = 1 << 20
_TIMEOUT_SECONDS = 30


def fetch_database(name: str, source: str | None = None) -> Path:
    """Download a published database, unless it is in the cache.

    Parameters
    ----------
    name
        MGCDB84, Minnesota, GMTKN55 or GSCDB.
    source
        The address of a mirror, or the path of an archive that was downloaded by hand.

    Returns
    -------
    Path
        Its folder in the cache.

    Raises
    ------
    InputError
        If the download fails or is not the pinned version. The cache is then as it was.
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
                _download(source, file, known)
            unpacked = Path(temporary, "unpacked")
            _unpack(file, source, archive, unpacked)
            _check_tables(unpacked, source, archive)
            if not archive.home.is_dir():  # another process may have been quicker
                unpacked.rename(archive.home)
    return archive.home / entry.folder


def _download(url: str, file: Path, name: str) -> None:
    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as response, file.open("wb") as output:
            while block := response.read(_BLOCK_BYTES):
                output.write(block)
                if output.tell() > _MAX_BYTES:
                    raise OSError(f"it is larger than {_MAX_BYTES:,} bytes")
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(
            f"cannot download {url} ({error}). Download {CATALOGUE[name].archive.url} on another machine, "
            f"copy it here, and run: xcforge data fetch {name} --from FILE"
        ) from None


def _unpack(file: Path, source: str, archive: Archive, folder: Path) -> None:
    """Plain files only, from below the archive's one top folder."""
    total = 0
    try:
        with tarfile.open(file) as tar:
            for member in tar:
                parts = PurePosixPath(member.name).parts[1:]
                if not member.isfile() or not _is_wanted(parts, archive):
                    continue
                total += member.size
                if total > _MAX_BYTES:
                    raise InputError(f"{source}: it unpacks to more than {_MAX_BYTES:,} bytes")
                target = folder.joinpath(*parts)
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as output:
                    shutil.copyfileobj(tar.extractfile(member), output)  # type: ignore[arg-type]
            while tar.fileobj.read(_BLOCK_BYTES):  # the compression's checksum comes at the very end
                pass
    except (OSError, EOFError, tarfile.TarError, zlib.error, LZMAError) as error:
        raise InputError(f"{source}: cannot unpack it as a whole tar archive ({error})") from None


def _is_wanted(parts: tuple[str, ...], archive: Archive) -> bool:
    if not parts or ".." in parts:
        return False
    return parts[0] in archive.folders or parts in (("LICENSE",), ("README.md",))


def _check_tables(folder: Path, source: str, archive: Archive) -> None:
    for table, digest in archive.tables.items():
        path = folder / table
        if not path.is_file() or not hashlib.sha256(path.read_bytes()).hexdigest().startswith(digest):
            raise InputError(f"{source}: {table} is not that of {archive.name} at commit {archive.commit}")
