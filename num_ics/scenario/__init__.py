"""What the user asks for: the schema of a scenario, its loading, and its sites made ready."""
