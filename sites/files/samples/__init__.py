"""Tables of utility samples."""
