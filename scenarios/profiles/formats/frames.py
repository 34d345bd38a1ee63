"""Tables that come typed, and not as text: Parquet, and pandas objects."""

from itertools import count

import numpy as np
import pandas as pd

from scenarios.profiles.log import FileLog
from scenarios.profiles.tables.sheets import MAX_ROWS, SHRINK, Rows, Sheet

_ROWS_A_CHUNK = 50_000


def frame_sheet(frame: pd.DataFrame, description: str) -> Sheet:
    """Show a frame as rows of text, its index first unless that only counts the rows."""
    if frame.index.nlevels > 1 or not pd.api.types.is_integer_dtype(frame.index) or frame.index.name:
        names = [name or ("index" if n else "time") for n, name in enumerate(frame.index.names)]
        frame = frame.reset_index(names=names, allow_duplicates=True)

    def rows() -> Rows:
        # A column that has no name, or a number for one, would pass for data.
        yield 0, [name if isinstance(name, str) and name else f"column {name}" for name in frame.columns]
        for first in range(0, len(frame), _ROWS_A_CHUNK):
            columns = [_texts(column) for _, column in frame.iloc[first : first + _ROWS_A_CHUNK].items()]
            yield from zip(count(first + 1), map(list, zip(*columns, strict=True)), strict=False)

    return Sheet(rows, description)


def _texts(column: "pd.Series[float]") -> list[str]:
    if isinstance(column.dtype, pd.PeriodDtype):
        return _stamps(pd.PeriodIndex(column).to_timestamp())
    if pd.api.types.is_datetime64_any_dtype(column):
        return _stamps(pd.DatetimeIndex(column))
    return column.astype(str).where(column.notna(), "").tolist()


def _stamps(times: pd.DatetimeIndex) -> list[str]:
    """Spell stamps as ISO 8601, many times faster than pandas does those with a zone."""
    wall = times.tz_localize(None)
    texts = np.datetime_as_string(wall.to_numpy(), "ms").tolist()
    if times.tz is None:
        return list(texts)
    minutes = ((wall - times.tz_convert(None)).total_seconds() // 60).fillna(0).astype(int).tolist()
    offsets = {
        each: f"{'-' if each < 0 else '+'}{abs(each) // 60:02}:{abs(each) % 60:02}" for each in {*minutes}
    }
    return [text + offsets[each] for text, each in zip(texts, minutes, strict=True)]


def parquet_sheet(max_bytes: int, log: FileLog) -> Sheet:
    """Open a Parquet file, refusing one that would unpack to more than `max_bytes`."""
    import pyarrow
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(log.path) as file:
            about = file.metadata
            # Repeated values take no room in the file, but do once read.
            if about.num_rows <= MAX_ROWS and 8 * about.num_rows * about.num_columns <= max_bytes:
                return frame_sheet(file.read(use_pandas_metadata=True).to_pandas(), "Parquet")
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise log.error("this Parquet file is damaged or encrypted. Write it again.") from error
    raise log.error(
        f"the file is over the limit of {MAX_ROWS:,} rows, or {max_bytes / 1e6:,.0f} MB unpacked. {SHRINK}"
    )
