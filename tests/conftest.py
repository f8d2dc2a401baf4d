import gc


def pytest_collection_finish():
    """The libraries' objects live to the end, so the garbage collector need not walk them again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
