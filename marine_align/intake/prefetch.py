"""Lets another process do the intake's work ahead of time.

The intake depends on the data alone until the engine changes it, by a restart or by retiming an
aid. For that it is taken back: rebuilt from a copy, to go on in this process.
"""

import itertools
import pickle
from collections.abc import Iterator
from typing import NamedTuple

from marine_align.intake.epochs import Intake, Piece
from marine_align.intake.samples import Block


class Prefetched(NamedTuple):
    """What an intake that was never taken back made of one block."""

    before: bytes  # that intake, pickled
    pieces: list[Piece]


def prefetch(intake: Intake, block: Block) -> Prefetched:
    return Prefetched(pickle.dumps(intake, pickle.HIGHEST_PROTOCOL), intake.feed_at_once(block))


class Supply:
    def __init__(self, intake: Intake) -> None:
        self._intake, self.prefetching = intake, True
        self._unopened: tuple[bytes, Block] | None = None  # an intake that `_intake` is to become
        self._rest: Iterator[Piece] = iter(())  # its pieces of that block,
        self._owed: int | None = 0  # and how many of them have been given out

    @property
    def intake(self) -> Intake:
        """As it is after the last piece, for reading only."""
        if self._unopened:
            (before, block), self._unopened = self._unopened, None
            self._intake = pickle.loads(before)
            self._rest = self._intake.feed(block)
        for _ in itertools.islice(self._rest, self._owed):
            pass
        self._owed = 0
        return self._intake

    def take_back(self) -> Intake:
        """The same, to be changed. No prefetched piece is used after this."""
        self.prefetching = False
        return self.intake

    def pieces(self, block: Block, prefetched: Prefetched | None) -> Iterator[Piece]:
        if prefetched is None or not self.prefetching:
            yield from self.take_back().feed(block)
            return
        self._unopened, self._owed = (prefetched.before, block), 0 if prefetched.pieces else None
        for piece in prefetched.pieces:
            self._owed = (self._owed or 0) + 1
            yield piece
            if not self.prefetching:
                yield from self._rest
                return
