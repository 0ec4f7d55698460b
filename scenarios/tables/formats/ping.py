"""The output of `ping`, as Linux, macOS and Windows print it."""

import re
from fractions import Fraction

import numpy as np

from ..columns import TableJob, converted
from ..series import Floats

_REPLY = re.compile(r"(?=.*\b(?:ttl|hlim|bytes)\b).*?[^\W\d]+ ?[=<] ?(\d+(?:[.,]\d+)?) ?ms\b", re.I)
_WINDOWS_6 = re.compile(r"reply from .*: time[=<](\d+)ms", re.IGNORECASE)
_NUMBER = re.compile(r"(?:seq|req)[= ](\d+)")
_STAMP = re.compile(r"\[(\d{9,10}\.\d+)\]")
_LOST = re.compile(r"timed out|unreachable|zeitüberschreitung|general failure", re.IGNORECASE)
_WRAP = 65536


def is_ping(text: str) -> bool:
    lines = text[:20_000].split("\n")
    return any(_reply(line) is not None for line in lines if len(line) < 300)


def _reply(line: str) -> float | None:
    match = _REPLY.match(line) or _WINDOWS_6.match(line)
    return float(match[1].replace(",", ".")) if match else None


def read_ping(job: TableJob, text: str) -> tuple[Floats, Floats]:
    """The times from the first answer, and half of each round trip, in seconds."""
    answers: dict[int, tuple[float, float]] = {}
    number, repeats = -1, 0
    for line_number, line in enumerate(text.split("\n"), 1):
        sequence, trip = _NUMBER.search(line), _reply(line[:300])
        if answers and line.upper().startswith(("PING ", "PINGING ")):
            raise job.refuse("a second run of ping starts here; keep one in a file", line_number)
        if sequence:
            ahead = (int(sequence[1]) - number + _WRAP // 2) % _WRAP - _WRAP // 2
            number = number + ahead if answers else int(sequence[1])
        elif trip is not None or _LOST.search(line):
            number += 1
        if trip is not None:
            stamp = _STAMP.match(line)
            repeats += number in answers
            answers.setdefault(number, (float(stamp[1]) - trip / 1e3 if stamp else np.nan, trip))
    numbers = np.array(sorted(answers), float)
    stamps, trips = np.array([answers[n] for n in sorted(answers)]).T
    if job.keys.every or np.isnan(stamps).any():
        times = converted(numbers, Fraction(repr(job.keys.every or 1)), numbers[0])
        how = (
            f"one every {job.keys.every:g} s" if job.keys.every else "one a second (or set `every`)"
        )
    else:
        times, how = np.maximum.accumulate(np.round(stamps - stamps[0], 6)), "at its time stamps"
    job.notes.append(f"it is the output of ping: {how}, with half the round trip each way")
    if lost := int(numbers[-1] - numbers[0]) + 1 - len(numbers):
        job.notes.append(
            f"{lost} of its pings had no answer, and the delay before holds there; "
            "to lose messages, set `loss`"
        )
    if repeats:
        job.notes.append(f"{repeats} repeated answers are left out")
    return times, converted(trips.copy(), Fraction(1, 2000))
