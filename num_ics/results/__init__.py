"""What comes back: tables, result objects and folders."""
