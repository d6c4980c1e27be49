"""Share scarce resources among concurrent disasters with a rolling-horizon market."""
