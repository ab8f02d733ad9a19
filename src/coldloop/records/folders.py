"""Where results go."""

import itertools
import re
from datetime import UTC, datetime
from pathlib import Path

from coldloop.errors import InputError


def new_result_dir(out: str | Path, label: str) -> Path:
    """Make a folder under `out` named after the time and `label`. Nothing is ever overwritten."""
    slug = re.sub(r"[^\w.-]+", "-", label)[:60]
    name = f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{slug}"
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
        for copy in itertools.count(1):
            folder = Path(out, name if copy == 1 else f"{name}.{copy}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; choose another --out") from None
    return folder
