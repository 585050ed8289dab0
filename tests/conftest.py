import os
from pathlib import Path

import pytest

from distpmcmc.data import ReadOptions, read

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values that lies beside the checkout."""
    if not (SHARED / "reference.json").exists():
        unavailable = pytest.fail if os.environ.get("CI") else pytest.skip
        unavailable(f"needs the reference data in {SHARED}")
    return SHARED


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "birds.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, ReadOptions(**options))

    return load
