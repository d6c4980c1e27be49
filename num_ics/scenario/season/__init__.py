"""What differs from run to run: uncertain keys, and incidents that arise at random."""
