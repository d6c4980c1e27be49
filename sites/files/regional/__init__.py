"""Tables as offices of statistics publish them: by region, by age, and between places or ages."""
