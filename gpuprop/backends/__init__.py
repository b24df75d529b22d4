"""Backends: three ways to run a leg."""

from gpuprop.backends.base import Backend
from gpuprop.backends.choose import choose_backend

__all__ = ["Backend", "choose_backend"]
