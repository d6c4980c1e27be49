"""The best award on the sites' offers, where prices alone cannot find it."""
