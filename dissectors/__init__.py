"""Bytes in, frames and fields out: the plug-in API, and the protocols that come with sniff.

Nothing here does I/O, reads a clock or imports sniff. Only the names below are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dissectors.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `dissectors.devices` costs the tap no NumPy or Arrow.
    if name == "__all__" or name[:1].isupper():
        return getattr(importlib.import_module("dissectors.api"), name)
    raise AttributeError(f"module 'dissectors' has no attribute '{name}'")
