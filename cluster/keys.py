"""TLS keys for one driver. Whoever can reach a Dask scheduler can run code as its owner."""

from distributed import Security

from xcforge.cluster.batch_files import BatchFiles, write_private


def write_fresh_keys(files: BatchFiles) -> None:
    """Make new keys for workers on other machines, where only their owner can read them."""
    files.keys.mkdir(mode=0o700, parents=True, exist_ok=True)
    files.keys.chmod(0o700)
    fresh = Security.temporary().get_tls_config_for_role("worker")
    write_private(files.certificate, fresh["cert"])
    write_private(files.key, fresh["key"])


def security_from(files: BatchFiles) -> Security:
    """Settings by which client, scheduler and workers admit only those who have these keys."""
    certificate = str(files.certificate)
    paths = {}
    for role in ("client", "scheduler", "worker"):
        paths[f"tls_{role}_cert"] = certificate
        paths[f"tls_{role}_key"] = str(files.key)
    return Security(require_encryption=True, tls_ca_file=certificate, **paths)
