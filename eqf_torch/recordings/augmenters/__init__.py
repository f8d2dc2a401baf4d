"""Changes to a recording, for training."""
