"""What a column's heading says about its values."""

import re
from typing import Literal

Meaning = Literal["gaps", "moments", "service", "length", "identifier", "other", "time"]

_UNIT = r"( (in )?([mnuμ]?s|secs?|(milli|micro|nano)?seconds|millis|min|minutes|hours|utc))?"
#: The first that fits counts. Each is sought in the heading's words, in lower case.
_PATTERNS: list[tuple[Meaning, str]] = [
    ("gaps", r"inter ?arriv|gap|between|\biat\b"),
    ("length", r"^time to "),
    ("identifier", r"(^| )(id|[ptu]id|no|nr|num|number|index|idx|row|seq|sequence|key)$|^id "),
    ("moments", rf"(stamp| at| start(ed)?| begin|(?<!to) end(ed)?| date)( time)?{_UNIT}$"),
    ("service", r"servi[cn]|\b(serv|svc|srv)( ?time|$)|durat|repair|handl|process|elapsed|length"),
    ("service", r"\b(run|exec|execution|talk|hold|holding|cpu|work) ?time|\b(stay|dur)\b"),
    ("length", r"latency|\bwait|delay|took|taken|\b(response|request) ?time"),
    ("moments", r"stamp|epoch|clock|\bdate|arriv.* (at|time)|arrive[d ]|arrive$|submit|^ts$"),
    ("moments", rf"^(start|begin|end|finish|depart|departure|created)(ed)?( time)?{_UNIT}$"),
    (
        "time",
        rf"time|zeit|arriv|when|offset|^t{_UNIT}$|\b([mnuμ]?s|secs?|seconds|min|minutes|hours)$",
    ),
    ("identifier", r"^(line|row|job|record|event|order|user|customer|session|ticket) ?(id|no)$"),
    ("other", r"\b(status|code|bytes|size|port|level|priority|severity|version|thread|line)\b"),
]


def meaning_of(heading: str) -> Meaning | None:
    """A "length" is one of time, "time" may be that or a moment, and "other" is no time at all."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.replace("#", " no "))
    words = " ".join(re.findall(r"[^\W_]+", spaced)).casefold()
    return next((meaning for meaning, pattern in _PATTERNS if re.search(pattern, words)), None)


#: The meanings that rule out timestamps.
LENGTHS: tuple[Meaning, ...] = ("gaps", "service", "length")
