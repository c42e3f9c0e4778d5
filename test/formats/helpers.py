from functools import reduce
from operator import xor

import numpy as np

from marine_align import Settings
from marine_align.formats.recording import Recording, Selection
from marine_align.replay import unused

NOON = 1_717_243_200.0  # 2024-06-01T12:00:00Z


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


def still_imu(folder, start=NOON, seconds=20):
    rows = (f"{start + k / 10:.1f},0,5e-5,5e-5,0,0,9.8\n" for k in range(10 * seconds))
    (folder / "imu.csv").write_text("t,gx,gy,gz,ax,ay,az\n" + "".join(rows))
    return folder / "imu.csv"


def gathered(recording, aid):
    """All of an aid's readings, and the findings' messages by their codes."""
    rows = [block.readings[aid] for block in recording.blocks() if aid in block.readings]
    findings = recording.findings(more=unused.findings(recording))
    return np.concatenate(rows or [np.empty((0, 0))]), {f.code: f.message for f in findings}


def read_aid(folder, aid, content, start=NOON, columns=(), settings=None):
    """`content` is text, bytes or lines."""
    content = "\r\n".join(content) if isinstance(content, list) else content
    (folder / "aid.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    selection = Selection(
        files={aid: folder / "aid.txt"}, columns=columns, settings=Settings.of(settings or {})
    )
    return gathered(Recording(still_imu(folder, start), selection), aid)
