"""Where the public feeders and nets are."""

import os
from pathlib import Path

DATA_VARIABLE = "PP_LAURENT_DATA"


def data_folder() -> Path | None:
    """The folder that holds `feeders/`, `nets/` and `inputs/`, if `PP_LAURENT_DATA` names one."""
    folder = os.environ.get(DATA_VARIABLE)
    return Path(folder).resolve() if folder and Path(folder).is_dir() else None


def require_data() -> Path:
    folder = data_folder()
    if folder is None:
        raise FileNotFoundError(f"Set {DATA_VARIABLE} to the folder that holds feeders/ and nets/")
    return folder
