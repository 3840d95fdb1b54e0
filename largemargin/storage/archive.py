"""The file: a zip of a JSON document, its arrays, and a checksum of both."""

import contextlib
import hashlib
import json
import os
import uuid
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from largemargin.exceptions import SizeError, StorageError, show
from largemargin.runtime.version import __version__

FORMAT = 4
_DOCUMENT, _ARRAYS, _CHECKSUM = "result.json", "arrays.bin", "sha256.txt"
_MOST_BYTES = {_DOCUMENT: 2**28, _ARRAYS: 2**33, _CHECKSUM: 100}


def write_archive(
    path: Path,
    document: dict[str, Any],
    arrays: bytearray,
    check: Callable[[Path], None],
) -> None:
    """Write beside the file, `check` that, and only then take its place."""
    head = {"format": "largemargin", "format_version": FORMAT, "saved_by": __version__}
    text = json.dumps(head | document, allow_nan=False).encode()
    parts: Any = {
        _DOCUMENT: text,
        _ARRAYS: arrays,
        _CHECKSUM: _checksum(text, arrays),
    }
    if any(len(parts[name]) > most for name, most in _MOST_BYTES.items()):
        raise SizeError("The result is too large to save. Save it with rows=False.")
    # A link keeps pointing at the file, and a private file stays private.
    if path.exists() and not path.is_file():
        raise StorageError(f"{show(str(path))} is a pipe or a device. Save to a file.")
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                _take_over(draft, path.stat())
            with zipfile.ZipFile(file, "w") as archive:
                for name, content in parts.items():
                    archive.writestr(zipfile.ZipInfo(name), content)
            file.flush()
            os.fsync(file.fileno())
        check(draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _take_over(draft: Path, old: os.stat_result) -> None:
    """The old file's group, owner and mode, as far as this user may set them."""
    for owner, group in (
        [(-1, old.st_gid), (old.st_uid, -1)] if hasattr(os, "chown") else []
    ):
        with contextlib.suppress(OSError):
            os.chown(draft, owner, group)
    draft.chmod(old.st_mode)


def read_archive(path: Path) -> tuple[dict[str, Any], bytes]:
    """Raises a `StorageError` for a newer format, and anything for a damaged file."""
    with zipfile.ZipFile(path) as archive:

        def part(name: str) -> bytes:
            member = archive.getinfo(name)
            if member.compress_type != zipfile.ZIP_STORED:
                raise ValueError("it is compressed, and save() never compresses a file")
            size = max(member.file_size, member.compress_size)
            if size > min(path.stat().st_size, _MOST_BYTES[name]):
                raise ValueError(f"its {name} is too large, at {size:,} bytes")
            with archive.open(name) as file:
                return file.read(size + 1)

        document = json.loads(text := part(_DOCUMENT))
        version = document["format_version"]
        if (
            document["format"] != "largemargin"
            or type(version) is not int
            or version < 1
        ):
            raise ValueError("it is in a different format")
        if version > FORMAT:
            raise StorageError(
                f"{show(str(path))} has format {show(version)}, which is newer than "
                f"the {FORMAT} that largemargin {__version__} reads. Upgrade the "
                "package."
            )
        if len(archive.namelist()) > len(_MOST_BYTES):
            raise ValueError("it holds other files")
        if part(_CHECKSUM) != _checksum(text, arrays := part(_ARRAYS)):
            raise ValueError("its checksum is wrong, so it was changed after saving")
    return document, arrays


def _checksum(text: bytes, arrays: bytes | bytearray) -> bytes:
    digest = hashlib.sha256(text)
    digest.update(arrays)
    return digest.hexdigest().encode()
