"""How a run states its results: tables, files, plots, and parameters with their standard errors."""

from ...moved import moved

moved("eqf_torch", {"training.results.readable": "filter.readable"})
