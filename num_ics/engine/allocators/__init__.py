"""The ways to share one period's supply: the market, four rules, and one's own."""
