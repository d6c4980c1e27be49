"""A forest on a square lattice, with crews sent by approximate linear programming."""
