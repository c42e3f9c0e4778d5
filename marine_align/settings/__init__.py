"""Every setting, once."""

from marine_align.settings.schema import Settings

__all__ = ["Settings"]
