"""Two solvers of one convex program: the papers' conic form, and a reduced one."""
