"""Finding damage in a journal, and setting the file aside so that a new one can take its place.

Call these with no connection to the journal open in this process: on POSIX, closing a file drops its locks.
"""

import os
import shutil
import struct
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path

from hil.operate.journal import database
from hil.operate.journal.database import NotAJournalError

_MAGIC = b"SQLite format 3\0"
_HEADER_BYTES, _PAGE_BYTES = 100, 4096
_TABLE_LEAF, _LONG_SCHEMA = (
    13,
    b"\5\0\0\0",
)  # how a page of rows begins, and a first page that points to others
_OWN_INDEX = b"cycles_by_time"
_RUN_BEGINS = b'{"format_version": 1, "name": '  # every row of `runs` holds its site file
_OWN_SUFFIX = ".journal.sqlite"
_MAX_LIKELY_FORMAT = 1000
_LOG_HEADER, _FRAME_HEADER = struct.Struct(">8I"), struct.Struct(">6I")
_LOG_BYTE_ORDERS = {0x377F0682: "<", 0x377F0683: ">"}


def mend(path: Path) -> str | None:
    """Leave a sound journal at `path`. Returns what had to be done about damage, in words, or None.

    Raises:
        InputError: The file is someone else's, or a journal of a newer format. It is left as it was.
    """
    path = path.resolve()
    if not path.is_file():
        return None
    identity = file_identity(path)
    if problem := _find_damage(path):
        if file_identity(path) != identity:  # `tell` and `operate` have both found it
            return None
        kept = _set_aside(path)
        return f"{path} was damaged ({problem}). It is kept as {kept.name}, and a new journal is begun"
    if _log_is_damaged(log := Path(f"{path}-wal")):
        kept = _free_name(log)
        shutil.copyfile(log, kept)
        with closing(database.open_to_write(path)) as db:
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return f"{log} was damaged, so the journal's latest rows may be lost. It is kept as {kept.name}"
    return None


def check_ours(path: Path) -> None:
    """Refuse a file that SQLite cannot read as a journal, unless its bytes or its name show that it was one."""
    with path.open("rb") as file:
        first = file.read(_PAGE_BYTES)
        pages = iter(partial(file.read, _PAGE_BYTES), b"")
        with_runs = (page for page in pages if _RUN_BEGINS in page)
        version, application = int.from_bytes(first[60:64]), int.from_bytes(first[68:72])
        if application == database.APPLICATION_ID and b"\0" in first:
            if version < _MAX_LIKELY_FORMAT:
                database.check_format(path, version)
            return
        if first.startswith(_MAGIC) and len(first) > _HEADER_BYTES:
            has_schema = b"CREATE " in first or first.startswith(_LONG_SCHEMA, _HEADER_BYTES)
            has_other_tables = has_schema and _OWN_INDEX not in first
            was_ours = 0 < version <= database.FORMAT_VERSION and not has_other_tables and any(with_runs)
        else:  # in an archive, a journal's pages would be out of place
            has_our_name = path.name.endswith(_OWN_SUFFIX) and not _is_text(first)
            was_ours = has_our_name or any(page[0] == _TABLE_LEAF for page in with_runs)
    if not was_ours:
        raise NotAJournalError(path)


def file_identity(path: Path) -> tuple[int, int] | None:
    """Return what tells the file at a path from another that takes its place, or None if there is none."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_dev, status.st_ino


def _find_damage(path: Path) -> str | None:
    """Read the whole file, and say what is wrong with it."""
    if not path.stat().st_size:
        log = Path(f"{path}-wal")
        return "it is empty, and its log is not" if log.is_file() and log.stat().st_size else None
    try:
        db = database.open_to_read(path)
        if db is None:
            return None
        with closing(db):
            problem = database.first_flaw(db)
    except Exception as error:
        if not database.may_be_damage(error):
            raise
        check_ours(path)
        return "its header cannot be read" if isinstance(error, NotAJournalError) else str(error)
    with path.open("rb") as file:
        read_only = file.read(_HEADER_BYTES)[18] > 2  # SQLite would take it for a later SQLite's
    return problem or ("its header forbids writing" if read_only else None)


def _is_text(data: bytes) -> bool:
    text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8", "replace")
    odd = sum(letter == "\ufffd" or not (letter.isprintable() or letter.isspace()) for letter in text)
    return 5 * odd < len(text) and not _MAGIC.startswith(data[: len(_MAGIC)])


def _set_aside(path: Path) -> Path:
    """Move a journal with its log, and leave an empty file that the same user can write."""
    kept, status = _free_name(path), path.stat()
    for suffix in ("-wal", "-shm", "-journal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").replace(f"{kept}{suffix}")
    path.touch()
    with suppress(OSError, AttributeError):  # `tell` may be run by root
        path.chmod(status.st_mode)
        os.chown(path, status.st_uid, status.st_gid)
    return kept


def _free_name(path: Path) -> Path:
    """Claim a name beside a file, so that nothing that was kept before is written over."""
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    for number in count(1):
        kept = path.with_name(f"{path.name}.damaged-{stamp}" + (f"-{number}" if number > 1 else ""))
        with suppress(FileExistsError):
            kept.touch(exist_ok=False)
            break
    return kept


def _log_is_damaged(log: Path) -> bool:
    """Whether a write-ahead log holds commits that SQLite would drop without a word.

    A last commit that is cut short is no damage: any kill may leave one.
    """
    try:
        data = log.read_bytes()
        end = _end_of_a_flaw(data)
        return end > 0 and log.read_bytes()[:end] == data[:end]  # else it is only being written
    except FileNotFoundError:
        return False


def _end_of_a_flaw(data: bytes) -> int:
    """Return where a log's header ends if that is bad, or its first bad frame if commits follow it. Else 0."""
    if len(data) <= _LOG_HEADER.size:
        return 0
    magic, _, page_bytes, _, *salts, first, second = _LOG_HEADER.unpack_from(data)
    order, sums = _LOG_BYTE_ORDERS.get(magic), (first, second)
    if order is None or _checksum(order, data[:24], (0, 0)) != sums:
        return _LOG_HEADER.size
    frame_bytes, flaw_ends = _FRAME_HEADER.size + page_bytes, 0
    for end in range(_LOG_HEADER.size + frame_bytes, len(data) + 1, frame_bytes):
        frame = data[end - frame_bytes : end]
        _, commits, *its_salts, first, second = _FRAME_HEADER.unpack_from(frame)
        if not flaw_ends:
            sums = _checksum(order, frame[:8] + frame[_FRAME_HEADER.size :], sums)
            flaw_ends = 0 if (its_salts, (first, second)) == (salts, sums) else end
        elif commits and its_salts == salts:  # frames with other salts are left from before a checkpoint
            return flaw_ends
    return 0


def _checksum(order: str, data: bytes, sums: tuple[int, int]) -> tuple[int, int]:
    """Carry on SQLite's checksum of a log (sqlite.org/fileformat.html, section 4.2)."""
    first, second = sums
    for even, odd in struct.iter_unpack(f"{order}II", data):
        first = (first + even + second) & 0xFFFF_FFFF
        second = (second + odd + first) & 0xFFFF_FFFF
    return first, second
