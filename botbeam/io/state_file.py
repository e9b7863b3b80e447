"""The container for saved objects: a zip of one JSON header and plain `.npy` arrays."""

import io
import json
import zipfile
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

_HEADER = "header.json"


class Format(NamedTuple):
    """What a file holds, and the version that is written."""

    kind: str
    version: int

    @property
    def name(self) -> str:
        return f"botbeam-{self.kind}"


POLICY = Format("policy", 5)
OPTIMIZER = Format("optimizer", 2)
SITE = Format("site", 1)


def pack(header: dict[str, Any], arrays: dict[str, Tensor], form: Format = POLICY) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        text = json.dumps({"format": form.name, "version": form.version, **header}, indent=1)
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, values in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, values.numpy(force=True), allow_pickle=False)
    return content.getvalue()


def unpack(
    content: bytes, source: str, form: Format = POLICY
) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The header and arrays, after the zip's checksums have passed."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > len(content):
                raise ValueError("its members are compressed")
            members = {name: archive.read(name) for name in archive.namelist()}
        header = json.loads(members.pop(_HEADER))
        if header["format"] != form.name:
            raise ValueError("it is in another format")
        if header["version"] <= form.version:
            return header, {
                name.removesuffix(".npy"): torch.from_numpy(
                    np.load(io.BytesIO(member), allow_pickle=False)
                )
                for name, member in members.items()
            }
    except Exception as error:
        raise damaged(source, error, form) from error
    raise ValueError(
        f"{source} has format version {header['version']}, and this botbeam reads up to "
        f"{form.version}; upgrade botbeam to open it"
    )


def damaged(source: str, cause: Exception, form: Format = POLICY) -> ValueError:
    detail = f"{cause} is missing" if isinstance(cause, KeyError) else cause
    return ValueError(
        f"{source} is damaged, or is not a saved botbeam {form.kind} ({detail}); use another copy"
    )
