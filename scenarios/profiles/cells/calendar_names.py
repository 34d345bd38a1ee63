"""The words that exports use for months, zones and the parts of a time."""

import re
import unicodedata

# English, German, French, Spanish, Italian, Portuguese and Dutch. Any unique beginning of three letters will do.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag sonntag"  # noqa: E501
_FILLERS = re.compile("t|st|nd|rd|th|at|of|de|um|uhr|h|年|月|日|년|월|일")

# Hours east of Greenwich. None marks a name with several meanings, which settles nothing.
ZONE_HOURS: dict[str, float | None] = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8,
    "hst": -10, "jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
    "cst": None, "cdt": None, "ast": None, "adt": None, "ist": None, "bst": None,
}  # fmt: skip

PART_NAMES = {
    "year": re.compile(r"year|yr|yyyy|jahr|année|annee|año|anno|ano|jaar"),
    "month": re.compile(r"month|mo|mon|monat|mois|mes|mese|mês|maand"),
    "day": re.compile(r"day|dy|dd|day of month|tag|jour|día|dia|giorno|dag"),
    "day_of_year": re.compile(r"doy|day of (the )?year|julian day"),
    "hour": re.compile(r"(hour|hr|hh|he|stunde|heure|hora|ora|uur)( .*)?"),
    "minute": re.compile(r"minute|minuto|minuut|mi|min"),
    "second": re.compile(r"second|sec|ss|sekunde|seconde|segundo"),
}
TIME_NAME = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|fecha|tijd|heure|\b(ts|t|utc|hora|data)\b")
END_NAME = re.compile(r"\b(end|ending|ende|bis|to|until|fin|he)\b|(period|interval)end|end(time|date)")


def plain(text: str) -> str:
    """Reduce a name to lower-case words, so that `Load_kW`, `load kw` and `Load (kW)` are one."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


def month_number(word: str) -> int | None:
    """Give the month that a name or its abbreviation stands for."""
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def is_filler(word: str) -> bool:
    """Tell whether a word in a date adds nothing to it, as a weekday does not."""
    return bool(_FILLERS.fullmatch(word)) or (len(word) > 1 and f" {word}" in f" {_WEEKDAYS}")
