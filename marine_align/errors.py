"""The one exception that users see."""


class MarineAlignError(Exception):
    """Unusable input or settings. The message is one line that names the cause and the fix."""
