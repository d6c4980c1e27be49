"""The kinds of site, one to a folder, and the registry that finds them."""
