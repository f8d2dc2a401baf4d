"""Small networks inside the step: in the model, in the noise and in the gain."""
