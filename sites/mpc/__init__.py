"""Model predictive control of a spreading process, apart from the site that uses it."""
