"""Running a store's fits: one task function, one driver, and a thin adapter per backend.

Nothing is imported here, so that a worker loads only what its tasks need.
"""
