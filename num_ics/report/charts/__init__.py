"""Matplotlib figures of results. `num_ics.plots` is their public face."""
