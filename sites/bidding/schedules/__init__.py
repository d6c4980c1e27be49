"""How a site answers a price for each period: it searches for schedules by simulation."""
