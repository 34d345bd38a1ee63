"""All of a site's devices as one plant for the controller."""

from hil.adapter.adapter import Adapter

__all__ = ["Adapter"]
