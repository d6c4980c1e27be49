"""The rolling horizon, and the backends that it runs on."""
