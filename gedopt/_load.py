"""Open what gedopt has stored."""

import os
from pathlib import Path
from typing import Any

from gedopt._common import InputError


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved soft sensor or trained model. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        A file written by ``sensor.save`` or ``train(...).save``, whatever its name.

    Returns
    -------
    Sensor or TrainedModel
    """
    try:
        with Path(path).open("rb") as file:
            start = file.read(256)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if start.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{"):
        from gedopt.sensors import load_sensor

        return load_sensor(path)
    from gedopt.ensembles import load_model

    return load_model(path)
