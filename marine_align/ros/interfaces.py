"""Our own generated messages."""

import pkgutil

import marine_align

# Only the colcon-built copy of the package holds the generated `marine_align.msg`. This finds
# it even when a checkout or a pip install comes first on the path.
marine_align.__path__[:] = pkgutil.extend_path(marine_align.__path__, "marine_align")

from marine_align.msg import AlignmentStatus, Finding  # noqa: E402

__all__ = ["AlignmentStatus", "Finding"]
