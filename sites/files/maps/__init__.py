"""Maps, fuels, heights and places."""
