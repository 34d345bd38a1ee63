"""Small data files, written to order."""

from datetime import datetime, timedelta

from scenarios.profiles import open_log, read_file

at = datetime.fromisoformat


def series(values, *, header="time,load_kw", start="2021-05-14T00:00", minutes=60, stamp="%Y-%m-%d %H:%M"):
    """A CSV file with a row for each value, and none for a None."""
    moments = (at(start) + timedelta(minutes=minutes * n) for n in range(len(values)))
    rows = [
        f"{when:{stamp}},{value}" for when, value in zip(moments, values, strict=True) if value is not None
    ]
    return "\n".join([header, *rows]) + "\n"


def means(reading, count, minutes=60, start=None, **options):
    start_s = at(start).timestamp() if start else reading.profile.start_s
    return reading.profile.means(start_s, minutes * 60, count, **options).tolist()


def noted(reading, words):
    return any(words in note for note in reading.profile.notes)


def read_source(source, table="", **options):
    return read_file(source, open_log(source, table), **options)
