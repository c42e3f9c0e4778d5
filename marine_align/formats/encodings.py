"""Text, in whatever encoding an editor or a spreadsheet saved it."""

import codecs


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are no UTF-8 are most often the ° or µ of a Western Windows."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("marine_align", _as_windows)


def decoder(head: bytes) -> codecs.IncrementalDecoder:
    """By the byte-order mark, or by the zeros in UTF-16 that has none."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        name = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        name = "utf-16"
    elif len(head) >= 4 and head[:4].count(0) == 2 and head[0:1] != head[1:2]:
        name = "utf-16-be" if head[0] == 0 else "utf-16-le"
    else:
        return codecs.getincrementaldecoder("utf-8-sig")("marine_align")
    return codecs.getincrementaldecoder(name)("replace")
