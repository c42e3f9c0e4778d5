"""Another system's attitude, heave and position, to compare with. No estimator is shown it."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import dates, sbet, trajectory
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.autopilot import log as autopilot
from marine_align.formats.tables import columns, header, nmea_log, nmea_sentences
from marine_align.formats.tables.columns import Field, Fields
from marine_align.formats.tables.nmea_sentences import Reader, Sentence
from marine_align.formats.tables.table import Table, naming
from marine_align.health.findings import Finding
from marine_align.inertial import Array, frames
from marine_align.settings import units

_NAMES = "any of heading_deg,pitch_deg,roll_deg,heave_m,latitude,longitude,altitude"
HEADER = f"t and {_NAMES}"
_OWN = {
    "pitch": Field("pitch", units.ANGLE),
    "roll": Field("roll", units.ANGLE),
    "heave": Field("heave", units.LENGTH),
}
_FIELDS: Fields = (
    {"heading": columns.HEADING["heading"]}
    | _OWN
    | {name: columns.FIXES[name] for name in ("latitude", "longitude", "altitude")}
)
_PREFIX = "reference:"
_RATE_HZ = 20.0  # a faster one is thinned


class Reference(NamedTuple):
    # Stamp, heading, pitch, roll, heave, latitude, longitude and height; NaN for what is not told.
    rows: Array
    damage: Sequence[str] = ()
    remarks: Sequence[Finding] = ()


def own_lists(lists: Sequence[str], files: Mapping[str, Path]) -> list[str]:
    """Of those given as `--columns`, the ones that are the reference's and not an aid's."""

    def fits(names: str, fields: Fields) -> bool:
        return bool(header.names_for([names], fields))

    return [
        names
        for names in lists
        if names.startswith(_PREFIX)
        or fits(names, _OWN)
        or (fits(names, _FIELDS) and not any(fits(names, AIDS[aid].columns) for aid in files))
    ]


def read(
    path: Path,
    now: float,
    lists: Sequence[str] = (),
    sbet_time: str = "gps",
    gps_week: int | None = None,
) -> Reference:
    """For an IMU whose stamps begin at about `now`."""
    if not path.is_file():
        raise MarineAlignError(f"the reference {path} is no file")
    if autopilot.is_log(path):
        rows, damaged = autopilot.attitude(path)
        found = Reference(
            _gathered([np.pad(rows, [(0, 0), (0, 4)], constant_values=np.nan)]), damaged
        )
    elif sbet.is_sbet(path):
        damage: list[str] = []
        chunks = (np.insert(one, 4, np.nan, 1) for one in sbet.read(path, now, damage, sbet_time))
        found = Reference(_gathered(chunks), damage)
    elif not lists and nmea_log.kinds_in(path):
        found = _of_log(path, now)
    else:
        found = _of_table(path, [names.removeprefix(_PREFIX) for names in lists])
    if not len(rows := found.rows):
        raise MarineAlignError(f"{path} holds no rows of {HEADER}")
    if (abs(rows[:, 5]) > 90.0).any():
        raise MarineAlignError(f"{path} has latitudes beyond 90; give them in decimal degrees")
    if gps_week is not None:
        rows[:, 0] = dates.Week(gps_week).dated(rows[:, 0])
    rows[(rows[:, 5:7] == 0.0).all(1), 5:] = np.nan  # as many receivers write no fix
    return found


def _attitude(sentence: Sentence) -> Sequence[float] | None:
    """PASHR, and a Seapath's PSXN,23. In both, heave is positive down."""
    if sentence.kind == "SHR" and sentence.text(2) == "T":
        places = 1, 4, 3, 5
    elif sentence.kind == "SXN" and sentence.text(0) == "23":
        places = 3, 2, 1, 4
    else:
        return None
    heading, pitch, roll, down = map(sentence.number, places, ("heading", "pitch", "roll", "heave"))
    return None if np.isnan([heading, pitch, roll]).all() else (heading, pitch, roll, -down)


def _of_log(path: Path, now: float) -> Reference:
    chunks, damage, remarks = list[Array](), list[str](), list[Finding]()
    for reader, places in (
        (Reader("attitude", ("SHR", "SXN"), _attitude, 4), [0, 1, 2, 3, 4]),
        (nmea_sentences.HEADING[0], [0, 1]),
        (nmea_sentences.FIXES[0], [0, 5, 6, 7]),
    ):
        if any(np.isfinite(chunk[:, places[1]]).any() for chunk in chunks):
            continue  # the attitude had a heading
        with naming(path):
            log = nmea_log.Log(path, reader)
        for rows in log.chunks(now) if log.has_readings else ():
            chunks.append(np.full((len(rows), 8), np.nan))
            chunks[-1][:, places] = rows[:, : len(places)]
        damage, remarks = damage + log.damage, remarks + log.remarks
    if not chunks:
        raise MarineAlignError(
            f"{path} holds no valid PASHR, PSXN,23, HDT, THS, GGA, GNS, RMC or GLL sentence"
            + "".join(f"; {one}" for one in [*damage, *(one.message for one in remarks)][:1])
        )
    return Reference(_gathered(chunks), list(dict.fromkeys(damage)), remarks)


def of_quaternions(rows: Array) -> Array:
    """Rows as in `Reference`, from rows as in `Block.reference`."""
    angles = frames.to_bridge_deg(frames.from_quaternion(rows[:, 1:]))
    return _gathered([np.column_stack([rows[:, 0], angles, np.full((len(rows), 4), np.nan)])])


def _of_table(path: Path, lists: Sequence[str]) -> Reference:
    table = _table(path, lists)
    rows, remarks = _gathered(np.delete(one, 1, 1) for one in table.rows()), list(table.remarks)
    # Any column that is left over may be a field that we did not recognise.
    if table.unread and np.isnan(rows).all(0).any():
        listed = ", ".join(f"{heading!r:.40}" for heading in table.unread[:12])
        message = f"In {path.name}, the column {listed} is not compared. --columns can name one as {_NAMES}."
        remarks = [*remarks, Finding("input_unused", message)]
    return Reference(rows, table.damage, remarks)


def _table(path: Path, lists: Sequence[str]) -> Table:
    """Any one of its columns will do, and a header is only known by those that it must have."""
    refusals = []
    for needed in _FIELDS:
        fields = {name: one._replace(optional=name != needed) for name, one in _FIELDS.items()}
        try:
            return Table(path, fields, lists=lists, prefix=_PREFIX)
        except MarineAlignError as error:
            refusals.append(error)
    raise MarineAlignError(f"a reference is an SBET, an NMEA log, or has {HEADER}. {refusals[0]}")


def _gathered(chunks: Iterable[Array]) -> Array:
    kept = [np.empty((0, 8))]
    for rows in chunks:
        rows = np.where(np.isfinite(rows), rows, np.nan)[np.isfinite(rows[:, 0])]
        # Instruments that share a file each have rows of their own.
        kinds = np.isnan(rows) @ (1 << np.arange(8))
        for kind in np.unique(kinds):
            alike = rows[kinds == kind]
            kept.append(alike[trajectory.thinned(alike[:, 0], _RATE_HZ)])
    rows = np.concatenate(kept)
    return rows[rows[:, 0].argsort(kind="stable")]
