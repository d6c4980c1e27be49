"""A mean-field spreading process on a map or a graph, under model predictive control."""
