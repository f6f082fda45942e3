"""Pictures of a slot. matplotlib is loaded only when one is drawn."""
