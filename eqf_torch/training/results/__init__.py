"""How a run states its results: tables, files, plots, and parameters with their standard errors."""
