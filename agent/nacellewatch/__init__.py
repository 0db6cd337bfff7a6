"""Condition monitoring for a wind turbine's nacelle gateway.

The names in `__all__` are the Python interface. Submodules are internal unless the manual says otherwise.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nacellewatch.core.errors import InputError
    from nacellewatch.diagnosis import Diagnosis, diagnose

# ONNX Runtime reads this when it is imported. Without it, it stores a device id and reports to Microsoft.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.1.0"
__all__ = ["Diagnosis", "InputError", "diagnose"]

_HOMES = {"Diagnosis": "diagnosis", "diagnose": "diagnosis", "InputError": "core.errors"}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `nacellewatch --help` does not wait for NumPy.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
