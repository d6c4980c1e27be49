"""Fire weather: one state, rows in the scenario, a table, or a FARSITE stream."""
