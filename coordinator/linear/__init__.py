"""Linear programs, and their exact solution."""
