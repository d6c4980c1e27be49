"""Prices and clearing. The coordinator sees bids, never a fire or a person."""
