"""Writes a report table as a file."""

from collections.abc import Iterator
from operator import itemgetter

from django.conf import settings
from django.utils.translation import gettext_lazy as _

from tracking.files import tables
from tracking.reports.tables import Table


def write(table: Table, kind: str) -> Iterator[bytes]:
    """Returns the file in chunks, in the format `kind`. Each row gains the time zone, and any credit for the map."""
    more = {str(_("Time zone")): settings.TIME_ZONE} | ({str(_("Map data")): table.credit} if table.credit else {})
    added = range(len(table.columns), len(table.columns) + len(more))
    first, middle, last = (
        [n for n, column in enumerate(table.columns) if column.in_files == where]
        for where in ("first", "after time zone", "last")
    )
    order = [*first, added[0], *middle, *added[1:], *last]
    in_order = itemgetter(*order)
    header = in_order([*(str(column.heading) for column in table.columns), *more])
    same = tuple(more.values())
    times = [place for place, n in enumerate(order) if n in table.times]
    rows = (in_order(cells + same) for cells, _about in table.all())
    return tables.write(kind, table.kind.title, header, rows, times)
