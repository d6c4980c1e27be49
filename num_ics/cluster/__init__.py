"""The only corner that imports Ray. `connection` must be entered before the rest is imported."""
