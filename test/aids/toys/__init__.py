"""Aids that the product does not know. Each is one file, with its class and its row of formats."""

from marine_align import Gyrocompass, gyrocompass
from marine_align.aids import INSTRUMENTS
from marine_align.formats.aid_formats import AIDS


def register(module, monkeypatch):
    """What the two lines in the registries do for a real aid."""
    kind = module.KIND
    monkeypatch.setitem(INSTRUMENTS, kind.name, kind)
    monkeypatch.setitem(AIDS, kind.name, module.FORMAT)
    monkeypatch.setattr(Gyrocompass, f"add_{kind.name}", gyrocompass.add_method(kind), False)
