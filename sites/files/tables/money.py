"""Sums of money as spreadsheets show them: $1,200, 1.200 EUR, and (1,200) for a negative one."""

import re
from typing import NamedTuple

# The commoner codes of ISO 4217. Any three letters could be a unit, such as MIL.
_CODES = (
    "AED|ARS|AUD|BDT|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|ETB|EUR|GBP|GHS|HKD|HUF|IDR|ILS|INR"
    "|ISK|JPY|KES|KRW|LKR|MXN|MYR|NGN|NOK|NPR|NZD|PHP|PKR|PLN|RMB|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD"
    "|TZS|UAH|UGX|USD|VND|XAF|XOF|ZAR"
)
_SIGNS = {
    **{"$": "USD", "US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD"},
    **{"NZ$": "NZD", "R$": "BRL", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "₩": "KRW"},
    **{"zł": "PLN", "Kč": "CZK"},
}
_CURRENCY = rf"(?:{_CODES}|[A-Z]{{0,2}}\$|[£¥￥฿\u20a0-\u20bf]|zł|Kč|kr\.?|Rs\.?|Rp|Fr\.)"
_SUM = re.compile(
    rf"(?P<a>[-+−(]?) ?(?P<before>{_CURRENCY})? ?(?P<b>[-+−(]?)"
    r"(?P<digits>[\d.,](?:[\d.,'’ ]*\d)?|[-–])"
    rf"(?P<c>[-)]?) ?(?P<after>{_CURRENCY})?(?P<d>\)?)"
)


class Sum(NamedTuple):
    """A sum of money, taken apart."""

    number: str  # with a minus sign if it is negative
    currency: str  # as a code where the sign has a usual one; empty for a bare (1,200)
    leads: bool  # whether the currency stands first, as it does in English


def as_sum(cell: str) -> Sum | None:
    """The parts of a cell that has a currency or an accountant's brackets."""
    is_plain = cell[:1].isdigit() and cell[-1].isdigit()  # as nearly every cell is
    parts = None if is_plain else _SUM.fullmatch(" ".join(cell.split()))
    if parts is None:
        return None
    before, after = parts["before"], parts["after"]
    sign = "".join(parts.group(*"abcd")).replace("−", "-")
    # The code says whose dollars these are in "$5 CAD".
    currency = after or before or ""
    if sign not in (("", "+", "-", "()") if currency else ("()",)):
        return None
    is_dash = parts["digits"] in "-–"  # which is how accountants write zero
    number = "0" if is_dash and currency else "-" * (sign in ("-", "()")) + parts["digits"]
    return Sum(number, _SIGNS.get(currency, currency), bool(before))
