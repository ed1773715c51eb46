"""The day of a statement, from its title or its footer."""

import contextlib
import datetime as dt
import re

from gpu_tree._io.parse.spelling import Spelling
from gpu_tree._io.vendors.option_names import MONTHS

_STAMP = re.compile(r"\b(as of|generated|downloaded|through|period|statement)\b", re.IGNORECASE)
_DATE = re.compile(
    rf"\d{{4}}[-/]\d\d[-/]\d\d|\b\d{{1,2}}[/.]\d{{1,2}}[/.](?:\d{{4}}|\d\d)\b"
    rf"|\b(?:{'|'.join(MONTHS)})[a-z]*[ -]\d{{1,2}},?[ -]\d{{4}}",
    re.IGNORECASE,
)


def stated_day(remarks: list[str], spelling: Spelling) -> dt.date | None:
    """The last date in the first line that stamps the statement, since a period ends on its day."""
    for remark in remarks:
        if _STAMP.search(remark) and (dates := _DATE.findall(remark)):
            spelling.learn_date_order(dates)
            with contextlib.suppress(ValueError):
                return spelling.moment(dates[-1]).date()
    return None
