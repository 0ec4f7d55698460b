"""The unified multi-mode controller: its `settings`, its `transfer` functions, the `law`, and its
behaviour at the current `limit`."""

from .law import Unified

__all__ = ["Unified"]
