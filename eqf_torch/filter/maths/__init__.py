"""Covariances, tangent spaces and Gaussian conditioning, with no knowledge of the filter's options."""
