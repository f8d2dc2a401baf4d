"""GPS time, which has no leap seconds, against UTC."""

EPOCH = 315_964_800  # the Unix time at which GPS time began
WEEK = 604_800
# The Unix times of the leap seconds since 1999, before which GPS time was 12 s ahead.
_LEAPS = (915_148_800, 1_136_073_600, 1_230_768_000, 1_341_100_800, 1_435_708_800, 1_483_228_800)


def ahead(unix: float) -> int:
    """The seconds by which GPS time is ahead of UTC."""
    return 12 + sum(unix >= leap for leap in _LEAPS)
