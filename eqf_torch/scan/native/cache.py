"""Kernels and traces on disk. The cache is only ever a saving: when it cannot be used, they are made again."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from pathlib import Path

LARGEST_BYTES = 512 * 2**20


def folder() -> Path:
    if chosen := os.environ.get("EQF_CACHE_DIR"):
        return Path(chosen).expanduser()
    system = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA", "~")}.get(
        sys.platform, "~/.cache"
    )
    return Path(os.environ.get("XDG_CACHE_HOME") or system).expanduser() / "eqf-torch"


@functools.cache
def sources(package: Path) -> str:
    """The digest of all the Python files in this folder and below it."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))).hexdigest()


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def read(key: str) -> bytes | None:
    """The entry, unless it is absent, damaged, or another user's: it is code that this process will run."""
    try:
        with open(folder() / f"{key}.kernel", "rb") as file:
            if hasattr(os, "geteuid") and os.fstat(file.fileno()).st_uid not in (0, os.geteuid()):
                return None
            checksum, code = file.read(32), file.read()
    except (OSError, RuntimeError):  # RuntimeError: there is no home directory
        return None
    return code if checksum == _checksum(key, code) else None


def write(key: str, code: bytes) -> None:
    """Readers see the whole entry or none of it."""
    with contextlib.suppress(OSError, RuntimeError):
        place = folder()
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, temporary = tempfile.mkstemp(".partial", dir=place)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(key, code) + code)
            os.replace(temporary, place / f"{key}.kernel")
        finally:
            Path(temporary).unlink(missing_ok=True)
        _trim(place)


def _trim(place: Path) -> None:
    """Keep the newest entries that fit."""
    entries = [(path.stat(), path) for path in place.glob("[0-9a-f]" * 64 + ".kernel")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > LARGEST_BYTES:
            path.unlink(missing_ok=True)
