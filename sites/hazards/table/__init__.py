"""A site whose utility samples come from an outside model."""
