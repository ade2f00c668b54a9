import os
from pathlib import Path

import pytest
from harness import ROOT


@pytest.fixture(scope="session")
def shared():
    """The folder with the public recordings (`data/`) and their scorers (`score/`)."""
    folder = Path(os.environ.get("IMUD_DATA", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        reason = f"the public recordings are not at {folder}; see docs/testing.md"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
