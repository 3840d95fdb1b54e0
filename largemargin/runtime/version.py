"""The release number, and pickles that are tied to it."""

from typing import Any, Self

from largemargin.exceptions import InputError

__version__ = "0.5.0"


def _blank(version: str, cls: type[Any]) -> Any:
    """Pickles name this function, so it must stay where it is."""
    if version != __version__:
        raise InputError(
            f"This pickle was made by largemargin {version}, and this is version "
            f"{__version__}. A pickle opens only in the version that made it: install "
            "that one and, from 0.2.0 on, use result.save(path); or fit again."
        )
    return object.__new__(cls)


class Versioned:
    """Pickles with its version, which is checked before any of its state is read."""

    def __new__(cls, *parts: Any, **named: Any) -> Self:
        # Only a pickle of 0.1.0, which carries no version, asks for an empty object.
        return _blank(__version__ if parts or named else "0.1.0", cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (__version__, type(self)), vars(self)
