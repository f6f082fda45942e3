"""The commands haps-train and haps-evaluate."""

from .console import drop_unusable_backend

drop_unusable_backend()  # before any module of the commands imports matplotlib
