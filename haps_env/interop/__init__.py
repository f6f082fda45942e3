"""Adapters for training libraries. Each module imports its own library, and only that."""

from ..lazy import lazy_attributes

__getattr__ = lazy_attributes(__name__)
