"""Files of tensors and plain containers: written whole or not at all, and read without running code."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch

from closed_form.errors import InputError
from pinn.files import atomic

# Far above any network that this package can train.
LARGEST_UNPACKED = 4 * 2**30


def write(path: Path, content: dict[str, Any]) -> None:
    # Through memory, so that a full disk is an OSError and not an error inside torch's zip writer.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    with atomic(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def read(path: Path) -> dict[str, Any]:
    """Onto the CPU, whichever device wrote it."""
    try:
        # torch does not verify the checksums, so a flipped bit would load as a wrong weight.
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > LARGEST_UNPACKED or archive.testzip():
                raise ValueError
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
        if not isinstance(content, dict):
            raise ValueError
    except PermissionError:
        raise InputError(f"{path} may not be read") from None
    except Exception:
        raise InputError(
            f"{path} is damaged, or is not ours; restore it from a copy, or train again"
        ) from None
    return content
