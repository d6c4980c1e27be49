"""Many sites, or many regions, from one block and a table."""
