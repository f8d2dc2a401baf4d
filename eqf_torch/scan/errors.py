class NotFusable(RuntimeError):
    """The step cannot be compiled into a kernel. The message says why."""
