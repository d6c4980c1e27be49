"""The ways to find prices, one to a file. Each quotes prices and hears only demand."""
