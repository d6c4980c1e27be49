"""Tables of amounts by date or by step, such as deliveries and forecasts."""
