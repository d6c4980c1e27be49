"""Points, lines and polygons: their formats, and the cells that they mark."""
