"""Users' tables, read into validated series."""

from distpmcmc.data.axis import TimeAxis
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.series import Reading, Series, Skipped, objection

__all__ = ["ReadOptions", "Reading", "Series", "Skipped", "TimeAxis", "objection"]
