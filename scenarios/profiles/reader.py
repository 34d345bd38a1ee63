"""From a file to a profile."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from scenarios.profiles.profile import Profile
from scenarios.profiles.source import FileSource


def read_profile(
    source: FileSource, *, table: str, start: datetime | None = None, rated_kw: float | None = None
) -> Profile:
    """Read one column of a CSV file with ISO 8601 stamps."""
    frame = pd.read_csv(str(source.file))
    column = source.column or frame.columns[1]
    times_s = pd.to_datetime(frame.iloc[:, 0], utc=True).astype("int64").to_numpy() / 1e9
    shift_s = (start - source.file_start).total_seconds() if start and source.file_start else 0.0
    edges_s = np.append(times_s, 2 * times_s[-1] - times_s[-2]) + shift_s
    values = frame[column].to_numpy(float) * source.scale
    return Profile(edges_s, values, "m2" in f"{source.unit}{column}", str(source.file), table, UTC, shift_s)
