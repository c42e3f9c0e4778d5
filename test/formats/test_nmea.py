import pynmea2
import pytest

from marine_align.formats.nmea import Talker


class THS(pynmea2.TalkerSentence):
    """pynmea2 does not know this sentence; defining it registers it."""

    fields = (("Heading", "heading", float), ("Mode", "mode"))


def parsed(talker, fix):
    return [pynmea2.parse(sentence, check=True) for sentence in talker.sentences(fix)]


def test_a_turn_to_port_through_north():
    talker = Talker()
    assert parsed(talker, (10.0, 0.5))[2].status == "V"
    hdt, ths, rot = parsed(talker, (11.0, 359.999))
    assert (hdt.talker, hdt.heading, ths.heading, ths.mode) == ("HE", 0, 0, "A")
    assert (float(rot.rate_of_turn), rot.status) == (pytest.approx(-30.1), "A")


def test_nothing_is_valid_unless_aligned():
    hdt, ths, rot = parsed(Talker(), None)
    assert (hdt.heading, ths.heading, ths.mode, rot.status) == (None, None, "V", "V")
