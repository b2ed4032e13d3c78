"""Real-time control of a grid battery within its converter's voltage-dependent capability.

The names in `__all__` are the public Python API. Every module of this package is internal.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bessd.api import Controller, Inputs, UnitInputs, load_site
    from bessd.errors import InputError
    from bessd.user_service import Measurements, Service
else:  # on first use, so that each command loads only what it needs

    def __getattr__(name):
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module 'bessd' has no attribute {name!r}")
        homes = {"InputError": "errors", "Measurements": "user_service", "Service": "user_service"}
        globals()[name] = found = getattr(import_module(f"bessd.{homes.get(name, 'api')}"), name)
        return found

    def __dir__():
        return __all__


__all__ = [
    "Controller",
    "InputError",
    "Inputs",
    "Measurements",
    "Service",
    "UnitInputs",
    "load_site",
]
