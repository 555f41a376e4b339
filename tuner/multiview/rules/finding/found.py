"""What a finder concludes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Found:
    text: str  # of the rule, as a user would pass it
    evidence: str  # such as "it holds in all 220 rows that have these columns"
    doubt: str | None = None  # another reading that the data allows; the rule is then only suggested
