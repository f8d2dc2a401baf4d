"""Which of the rows above a table's data names its columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, zip_longest

from .names import is_sure


@dataclass(frozen=True)
class Header:
    """One way to read the lines above the data: a row of names, and the rows around it."""

    names: list[str]
    own: list[str]
    above: Sequence[str] = ()
    below: Sequence[str] = ()


def best_header(rows: list[list[str]], width: int, understood: Callable[[str], int]) -> Header:
    """The reading whose names are best understood. Of equals: one as wide as the data, unjoined, and nearest."""
    return max(
        [*_headers(rows[-20:]), Header([], [])],
        key=lambda header: (
            sum(map(understood, header.names)),
            len(header.own) == width,
            header.names == header.own,
        ),
    )


def _headers(rows: list[list[str]]) -> Iterator[Header]:
    """Each row as the names, alone or under a row of group names."""
    for index in reversed(range(len(rows))):
        own = rows[index]
        below = next((row for row in rows[index + 1 :] if len(row) == len(own)), [])
        # A merged cell names the group in its first column only.
        above = list(accumulate(rows[index - 1], _this_or_last)) if index else []
        above += above[-1:] * (len(own) - len(above)) if len(above) > 1 else []
        yield Header(own, own, above, below)
        if len(above) > 1:
            joined = [f"{group} {name}".strip() for group, name in zip_longest(above, own, fillvalue="")]
            names = [
                name if is_sure(name) and not is_sure(both) else both
                for name, both in zip(own, joined, strict=False)
            ]
            yield Header(names, own, above, below)


def _this_or_last(last: str, cell: str) -> str:
    return cell or last
