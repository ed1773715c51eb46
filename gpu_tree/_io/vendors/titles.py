"""The spot and the time in the title of Cboe's quote table, whose date is in the browser's language."""

import re
from typing import Any

# How each month's name starts, in the main European languages.
MONTHS = (
    "jan|janv|ene|gen|jän|янв|січ|sty|oca|led",
    "feb|fév|fev|фев|лют|lut|şub|úno",
    "mar|mär|maa|мар|бер|bře",
    "apr|avr|abr|апр|кві|kwi|nis|dub",
    "may|mai|mag|mei|maj|мая|май|тра|kvě",
    "jun|juin|giu|июн|чер|cze|haz|června",
    "jul|juil|lug|июл|лип|lip|tem|července",
    "aug|aoû|ago|авг|сер|sie|ağu|srp",
    "sep|set|сен|вер|wrz|eyl|zář",
    "oct|okt|ott|out|окт|жов|paź|eki|říj",
    "nov|ноя|лис|lis|kas",
    "dec|déc|dez|dic|дек|гру|gru|ara|pro",
)
_NAMED_MONTH = re.compile(r"(\d{1,2})(?:er|\.)? (?:de )?([^\W\d]+)\.?,? (?:de )?(\d{4})(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})[年년] ?(\d{1,2})[月월] ?(\d{1,2})[日일](.*)")
_CLOCK = re.compile(r"(\d{1,2})(?:[:.]| h )(\d\d)(?::\d\d)? ?([ap]\.? ?m\b)?", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT) ?([+-])(\d{1,2})(?::(\d\d))?")


def _with_offset(text: str) -> str:
    """`GMT-5` as `-05:00`, since dateutil would reverse its sign."""
    return _OFFSET.sub(lambda zone: f"{zone[1]}{int(zone[2]):02}:{zone[3] or '00'}", text)


def readable_moment(written: str) -> str:
    """The same moment, in a form that `Spelling.date` reads. Text that is not understood stays as it is."""
    text = " ".join(written.replace("\u2212", "-").split())
    month = None
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match[1], int(match[2]), match[3]
    elif match := _NAMED_MONTH.fullmatch(text):
        year, day = match[3], match[1]
        month = next((k for k, starts in enumerate(MONTHS, 1) if re.match(starts, match[2].casefold())), None)
    if not match or month is None or not (clock := _CLOCK.search(match[4])):
        return _with_offset(text.replace(" at ", " "))
    hour = int(clock[1])
    if clock[3] or re.search("下午|午後|오후", match[4]):
        hour = hour % 12 + 12 * (clock[3] or "p").lower().startswith("p")
    zone = re.search(r"(?:UTC|GMT) ?[+-][\d:]+|\b[EC][SD]T\b", match[4])
    return f"{year}-{month:02}-{int(day):02} {hour:02}:{clock[2]} {_with_offset(zone[0]) if zone else ''}".strip()


def title_facts(title: list[list[Any]]) -> dict[str, str]:
    """From cells such as `Last: 450.81` and `Date: June 1, 2026 at 4:31 PM EDT`."""
    text = "\n".join(str(cell).strip() for cells in title for cell in cells[:20] if cell is not None)
    facts = {}
    if spot := re.search(r"^Last: *([\d.,]+)$", text, re.MULTILINE):
        facts["underlying_last"] = spot[1]
    if moment := re.search(r"^Date: *(.{6,80})$", text, re.MULTILINE):
        facts["quote_date"] = readable_moment(moment[1])
    return facts
