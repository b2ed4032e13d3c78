"""A simulated plant for bessd, and the tools built on it.

`replay` is the public Python API. Every module of this package is internal.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bessd_sim.api import replay
else:  # on first use, so that each command loads only what it needs

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'bessd_sim' has no attribute {name!r}")
        from bessd_sim.api import replay

        return replay

    def __dir__():
        return __all__


__all__ = ["replay"]
