"""A market in time: a price for each period, found by column generation over schedules."""
