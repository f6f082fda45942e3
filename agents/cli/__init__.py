"""The commands haps-train and haps-evaluate."""
