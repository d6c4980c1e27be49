"""The NUM paper's wildfire: a cellular fire, and crews that put out the cells on their path."""
