"""Channel estimators, which turn what the platform knows into a direction and its error."""

from ..lazy import lazy_attributes

__getattr__ = lazy_attributes(__name__)
