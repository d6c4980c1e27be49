"""An epidemic among people on a contact graph, and the choice of whom to vaccinate."""
