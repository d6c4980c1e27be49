"""A fire in real units, and crews that build line."""
