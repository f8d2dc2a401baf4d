"""What a filter is put together from: gains, origins, noise models, robust weights and integrators."""
