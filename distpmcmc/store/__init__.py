"""The Zarr store. No code outside this package knows its layout, which docs/store.md describes."""

from distpmcmc.store.chains import Checkpoint, Rows, StoredChain
from distpmcmc.store.files import DamageError
from distpmcmc.store.status import FitStatus
from distpmcmc.store.store import Store
from distpmcmc.store.verdicts import StoredFit, Verdict

__all__ = ["Checkpoint", "DamageError", "FitStatus", "Rows", "Store", "StoredChain", "StoredFit", "Verdict"]
