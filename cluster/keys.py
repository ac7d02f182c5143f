"""TLS keys for one run. Whoever can reach a Dask scheduler can run code as its owner."""

import os
import shutil
from pathlib import Path

from distributed import Security

_ROLES = ("client", "scheduler", "worker")


def fresh_security(folder: Path | None = None) -> Security:
    """New keys: in memory, or for workers on other machines in `folder`, where only their owner can read them."""
    security: Security = Security.temporary()
    if folder is None:
        return security
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(mode=0o700, parents=True)
    worker = security.get_tls_config_for_role("worker")
    for path, content in zip(key_files(folder), (worker["cert"], worker["key"]), strict=True):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(content)
    certificate, key = map(str, key_files(folder))
    files = {f"tls_{role}_{part}": path for role in _ROLES for part, path in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=certificate, **files)


def key_files(folder: Path) -> tuple[Path, Path]:
    """The certificate and the key."""
    return folder / "certificate.pem", folder / "key.pem"
