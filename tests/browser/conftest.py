import os
from pathlib import Path

import pytest


@pytest.fixture
def shots(tmp_path):
    folder = Path(os.environ.get("FDAXR_SHOTS") or tmp_path)
    folder.mkdir(parents=True, exist_ok=True)
    return folder
