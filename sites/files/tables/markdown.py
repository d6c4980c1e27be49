"""Tables that were pasted from a document or a terminal, with fences, bars and rules round them."""

import re
from itertools import accumulate
from typing import NamedTuple

from sites.warnings import warn

_FENCE = re.compile(r"\s*(```+|~~~+) ?[\w-]*[\s,;]*")
_RULE = re.compile(r"(?=.*(?:---|===|:-|-:|[─━═]|^\|-\|))[-=+|:\s\u2500-\u257f]+")
_ANY_MARK = ("```", "~~~", "---", "===", ":-", "-:", "|-|", "─", "━", "═")
_BAR = re.compile(r"(?<!\\)[|│┃║┆]")
_EMPHASIS = re.compile(r"^(\*\*|__|`)(.+)\1$")


class Unwrapped(NamedTuple):
    """Delimited text in which every line has kept its number."""

    text: str
    separator: str | None = None  # where the layout shows it
    underlined: int | None = None  # the first line, from 1, that has a rule below it


def unwrap(text: str, name: str) -> Unwrapped:
    """Take away a code fence, the rules of a drawn table, and the prose outside either."""
    if not any(mark in text for mark in _ANY_MARK):
        return Unwrapped(text)
    lines = text.split("\n")
    # A quoted cell may run over several lines, and hold anything.
    quotes = accumulate(line.count('"') for line in lines)
    bare = [index for index, count in enumerate(quotes) if count % 2 == 0]
    fences = [index for index in bare if _FENCE.fullmatch(lines[index])]
    rules = [index for index in bare if _RULE.fullmatch(lines[index])]
    for index in (*fences, *rules):
        lines[index] = ""
    filled = inside = {index for index, line in enumerate(lines) if line.strip()}
    if fences and len(fences) % 2 == 0:
        blocks = map(range, fences[::2], fences[1::2])
        inside = filled & {index for block in blocks for index in block}
    above = next((index - 1 for index in rules if index - 1 in inside), None)
    has_bars = above is not None and _BAR.search(lines[above])
    if has_bars:
        inside = {index for index in inside if _BAR.search(lines[index])}
        is_framed = bool(_BAR.match(lines[min(inside)].strip()))
        for index in inside:
            lines[index] = _with_tabs(lines[index], is_framed)
    for index in sorted(index for index in filled - inside if lines[index][0] != "#")[:1]:
        warn(
            f'{name}, line {index + 1}: "{lines[index].strip()[:60]}" stands outside the table and '
            "is left out, as is any other such text. Remove it."
        )
    text = "\n".join(line if index in inside else "" for index, line in enumerate(lines))
    return Unwrapped(text, "\t" if has_bars else None, None if above is None else above + 1)


def _with_tabs(line: str, is_framed: bool) -> str:
    cells = [cell.strip().replace("\t", " ") for cell in _BAR.split(line)]
    if is_framed:
        cells = cells[not cells[0] : len(cells) - (not cells[-1])]
    return "\t".join(_EMPHASIS.sub(r"\2", cell).replace("\\|", "|") for cell in cells)
