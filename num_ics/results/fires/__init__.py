"""The maps of fires in real units: in a result folder, and as files for a GIS."""
