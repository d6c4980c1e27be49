"""The ways to share one period's supply: the market, three rules, and one's own."""
