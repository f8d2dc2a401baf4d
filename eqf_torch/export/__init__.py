"""A filter as plain C, for a robot that runs no Python."""

from .folder import export_c

__all__ = ["export_c"]
