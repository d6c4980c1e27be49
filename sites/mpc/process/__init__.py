"""The mean-field spreading process, on a map or on a graph."""
