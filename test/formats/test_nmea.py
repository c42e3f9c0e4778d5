from datetime import time, timezone

import numpy as np
import pynmea2
import pytest

from marine_align import MarineAlignError, Result, Settings
from marine_align.formats.nmea import LONGEST, Talker

HEADINGS = ("HDT", "THS", "ROT")


class THS(pynmea2.TalkerSentence):
    """pynmea2 does not know this sentence; defining it registers it."""

    fields = (("Heading", "heading", float), ("Mode", "mode"))


def aligned(stamp=0.0, heading=0.0, **fields):
    sigmas = {"roll_sigma_deg": 0.003, "pitch_sigma_deg": 0.004, "heading_sigma_deg": 0.06}
    return Result("", "", "aligned", True, (), stamp=stamp, heading_deg=heading, **sigmas, **fields)


def parsed(talker, result):
    return [pynmea2.parse(sentence, check=True) for sentence in talker.sentences(result)]


def test_a_turn_to_port_through_north():
    talker = Talker("HE", HEADINGS)
    assert parsed(talker, aligned(10.0, 0.5))[2].status == "V"
    hdt, ths, rot = parsed(talker, aligned(11.0, 359.999))
    assert (hdt.talker, hdt.heading, ths.heading, ths.mode) == ("HE", 0, 0, "A")
    assert (float(rot.rate_of_turn), rot.status) == (pytest.approx(-30.1), "A")


@pytest.mark.parametrize(
    "result", [None, Result("", "", "fine", False, (), stamp=1.0, heading_deg=5.0)]
)
def test_nothing_is_valid_unless_aligned(result):
    hdt, ths, rot, pashr = parsed(Talker("GP", LONGEST), result)
    assert (hdt.talker, hdt.heading, ths.heading, ths.mode, rot.status) == (
        "GP",
        None,
        None,
        "V",
        "V",
    )
    assert pashr.data[1:] == ["", "", "T", *[""] * 6, "0", "0"]


def test_pashr():
    result = aligned(
        1_700_000_000.25, 312.954, roll_deg=-0.83, pitch_deg=1.5, heave_m=0.4, aids=("fixes",)
    )
    (found,) = parsed(Talker("HE", ["PASHR"]), result)
    assert found.timestamp == time(22, 13, 20, 250_000, timezone.utc)
    assert (found.true_heading, found.roll, found.pitch, found.heave) == (312.95, -0.83, 1.5, -0.4)
    assert (found.roll_accuracy, found.pitch_accuracy, found.heading_accuracy) == (
        0.003,
        0.004,
        0.06,
    )
    assert found.data[-2:] == ["1", "1"]


def test_tss1_against_the_example_in_sbgs_protocol_manual():
    roll = np.degrees(np.arcsin(np.sin(np.radians(4.29)) / np.cos(np.radians(6.8))))
    result = aligned(
        roll_deg=roll, pitch_deg=-6.8, heave_m=-0.16, heave_sigma_m=0.02, aids=("berth",)
    )
    talker = Talker("HE", ["TSS1"])
    assert talker.sentences(result, np.array([0.6, -0.8, 11.43])) == [
        ":1A4770 -0016H 0429 -0680\r\n"
    ]
    assert talker.sentences(result, np.array([50.0, 0.0, -0.01]))[0].startswith(":FFFFF0 ")


def test_no_sentence_is_longer_than_the_serial_port_allows_for():
    result = aligned(
        86399.9, 359.9, roll_deg=-179.0, pitch_deg=-89.0, heave_m=99.0, heave_sigma_m=1.0
    )
    talker = Talker("HE", LONGEST)
    talker.sentences(aligned(86399.0, 20.0, roll_deg=0.0, pitch_deg=0.0))
    assert all(
        len(s) <= most for s, most in zip(talker.sentences(result), LONGEST.values(), strict=True)
    )


def test_a_talker_is_two_capitals():
    with pytest.raises(MarineAlignError, match="two capitals"):
        Settings.of({"nmea.talker": "h,e"})
