"""Lets all the outputs that fall due together share one read-out, which is the largest live cost."""

from collections.abc import Iterable, Iterator

import numpy as np

from marine_align.coarse.seeding import Attitude
from marine_align.engine import Engine
from marine_align.formats import snapshot
from marine_align.inertial import Array
from marine_align.intake.epochs import Piece
from marine_align.intake.prefetch import Prefetched
from marine_align.intake.samples import Block
from marine_align.navigation.motion import Motion
from marine_align.settings.schema import Vector


class SharedEngine(Engine):
    """Only the motion is kept. Whether it can be trusted is judged anew for each result."""

    _shared: Motion | None = None
    _back: tuple[int, ...] = ()  # for each of its rows, how many places before the newest sample

    def share(self, back: Iterable[int] = ()) -> None:
        """Read out these samples and those that a feed needs, for `motion` to answer from."""
        wanted = {*back, *snapshot.samples_for_dynamics(self)}
        if self._shared is None or not wanted.issubset(self._back):
            self._back = tuple(sorted(wanted, reverse=True))
            self._shared = super().motion(np.array(self._back))

    def motion(
        self, back: Array, placed: bool = True, point: Vector | None = None
    ) -> Motion | None:
        wanted = back.tolist()
        if point is not None or self._shared is None or not set(wanted).issubset(self._back):
            return super().motion(back, placed, point)
        motion = self._shared if placed else self._shared._replace(place=None)
        return motion.rows(np.array([self._back.index(one) for one in wanted]))

    def feed(self, block: Block, prefetched: Prefetched | None = None) -> Iterator[Piece]:
        self._shared = None
        for piece in super().feed(block, prefetched):
            self._shared = None
            yield piece

    def offer(self, seed: Attitude) -> None:
        self._shared = None
        super().offer(seed)

    def restart(self) -> None:
        self._shared = None
        super().restart()
