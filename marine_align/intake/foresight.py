"""Lets another process do the intake's work ahead of time.

The intake depends on the data alone until something reaches into it: to restart it, to retime an
aid, or to ask for the newest samples. Then it is rebuilt from a copy, and goes on here.
"""

import itertools
import pickle
from collections.abc import Iterator
from typing import NamedTuple

from marine_align.intake.epochs import Intake, Piece
from marine_align.intake.samples import Block


class Foresight(NamedTuple):
    """What an intake that nothing has reached into made of one block."""

    before: bytes  # that intake, pickled
    pieces: list[Piece]


def foresee(intake: Intake, block: Block) -> Foresight:
    return Foresight(pickle.dumps(intake, pickle.HIGHEST_PROTOCOL), intake.feed_at_once(block))


class Supply:
    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self.untouched = True  # and so still able to use foresight
        self._owed: tuple[Foresight, Block, int] | None = None  # pieces that `_intake` has not made
        self._rest: Iterator[Piece] = iter(())

    @property
    def intake(self) -> Intake:
        """As it is after the last piece."""
        self.untouched = False
        if self._owed is not None:
            (foresight, block, count), self._owed = self._owed, None
            self._intake = pickle.loads(foresight.before)
            self._rest = self._intake.feed(block)
            for _ in itertools.islice(self._rest, count if foresight.pieces else None):
                pass
        return self._intake

    def pieces(self, block: Block, foresight: Foresight | None) -> Iterator[Piece]:
        if foresight is None or not self.untouched:
            yield from self.intake.feed(block)
            return
        self._owed = foresight, block, 0
        for count, piece in enumerate(foresight.pieces, 1):
            self._owed = foresight, block, count
            yield piece
            if not self.untouched:
                yield from self._rest
                return
