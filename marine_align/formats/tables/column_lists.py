"""Which table each list that is given as `--columns` is meant for."""

from marine_align.errors import MarineAlignError
from marine_align.formats.aid_formats import AIDS, AidFormat
from marine_align.formats.selection import Selection
from marine_align.formats.tables import columns, header


def by_table(selection: Selection, is_bag: bool) -> dict[str, list[str]]:
    """Under the aid's name, or `imu`. A list goes by the names in it, or by its `prefix`."""
    tables = {name: aid.columns for name, aid in AIDS.items() if name in selection.files}
    tables |= {} if is_bag else {"imu": columns.IMU}
    found: dict[str, list[str]] = {name: [] for name in tables}
    for text in selection.columns:
        name, _, rest = text.partition(":")
        if name in tables and name not in tables[name]:
            found[name].append(rest)
            continue
        fitting = [name for name, fields in tables.items() if header.names_for([text], fields)]
        if not fitting:
            others = ", or ".join(f"{aid.header} of {aid.file_flag}" for aid in AIDS.values())
            raise MarineAlignError(
                f"--columns {text:.80} fits no table that was given; it names t,gx,gy,gz,ax,ay,az "
                f"of a CSV input, or {others}"
            )
        if len(fitting) > 1 and tables[fitting[0]] is tables[fitting[-1]]:
            fitting = [min(fitting, key=lambda name: len(found[name]))]
        for name in fitting:
            found[name].append(text)
    return found


def prefix(aid: AidFormat) -> str:
    """For an aid whose columns are also an earlier one's, as in `acoustic:t,latitude,longitude`."""
    first = next((other for other in AIDS.values() if other.columns is aid.columns), aid)
    return "" if first is aid else f"{aid.name}:"


def shadowed(selection: Selection, is_bag: bool) -> list[str]:
    return [text for lists in by_table(selection, is_bag).values() for text in lists[1:]]
