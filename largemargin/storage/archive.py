"""The file: a zip of a JSON document, its arrays, and a checksum of both."""

import hashlib
import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

from largemargin.exceptions import SizeError, StorageError, show
from largemargin.runtime.version import __version__

FORMAT = 1
_DOCUMENT, _ARRAYS, _CHECKSUM = "result.json", "arrays.bin", "sha256.txt"
_MOST_BYTES = {_DOCUMENT: 2**28, _ARRAYS: 2**33, _CHECKSUM: 100}
# Nothing is compressed on saving, but someone may have zipped the parts again.
_MOST_GROWTH = 100


def write_archive(
    path: Path, document: dict[str, Any], arrays: bytes | bytearray
) -> None:
    """Write beside the file and then take its place, so it is never half there."""
    head = {"format": "largemargin", "format_version": FORMAT, "saved_by": __version__}
    text = json.dumps(head | document, allow_nan=False).encode()
    parts = {_DOCUMENT: text, _ARRAYS: arrays, _CHECKSUM: _checksum(text, arrays)}
    if any(len(parts[name]) > most for name, most in _MOST_BYTES.items()):
        raise SizeError("The result is too large to save. Save it with rows=False.")
    # A link keeps pointing at the file, and a private file stays private.
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                draft.chmod(path.stat().st_mode)
            with zipfile.ZipFile(file, "w") as archive:
                for name, content in parts.items():
                    archive.writestr(zipfile.ZipInfo(name), content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read_archive(path: Path) -> tuple[dict[str, Any], bytes]:
    """Raises a `StorageError` for a newer format, and anything for a damaged file."""
    room = 10**6 + _MOST_GROWTH * path.stat().st_size
    with zipfile.ZipFile(path) as archive:

        def part(name: str) -> bytes:
            size = archive.getinfo(name).file_size
            if size > min(room, _MOST_BYTES[name]):
                raise ValueError(f"its {name} is too large, at {size:,} bytes")
            with archive.open(name) as file:
                return file.read(size + 1)

        document = json.loads(text := part(_DOCUMENT))
        if document["format"] != "largemargin" or document["format_version"] < 1:
            raise ValueError("it is of another format")
        if document["format_version"] > FORMAT:
            raise StorageError(
                f"{show(str(path))} has format {show(document['format_version'])}, "
                "which "
                f"is newer than the {FORMAT} that largemargin {__version__} reads. "
                "Upgrade the package."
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
