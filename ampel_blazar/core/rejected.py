"""What could not be taken in is kept, so that nothing is lost."""

import hashlib
import re
from pathlib import Path

from ampel_blazar.core.stored import dump_versioned, write_atomically
from ampel_blazar.core.time import now_mjd, to_iso


def set_aside(folder: Path, feed: str, content: bytes, reason: str) -> Path:
    """Keep the content beside the reason, and say where. The same content is kept once."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", feed)[:60]
    path = folder / f"{readable}-{hashlib.sha256(content).hexdigest()[:16]}.message"
    note = {"feed": feed, "reason": reason, "time": to_iso(now_mjd())}
    write_atomically(path, content)
    write_atomically(path.with_suffix(".json"), dump_versioned("rejection", 1, note))
    return path
