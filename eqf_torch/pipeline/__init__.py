"""A filter with networks before and after it."""

from .module import Pipeline, PipelineEstimate, filter_of

__all__ = ["Pipeline", "PipelineEstimate", "filter_of"]
