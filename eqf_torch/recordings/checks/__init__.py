"""Whether a log obeys physics."""
