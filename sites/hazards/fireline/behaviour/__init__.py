"""How fast and how hot a fire burns, by fuel, weather and slope."""
