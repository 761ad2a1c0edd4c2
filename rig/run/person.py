"""Who is giving commands from this process, for the record."""

import getpass
import os

VARIABLE = "FATIGUE_RIG_OPERATOR"
LONGEST_NAME = 80


def person_here() -> str:
    """The name given with `rig --operator`, or else the login name. Empty if there is neither."""
    try:
        name = os.environ.get(VARIABLE, "").strip() or getpass.getuser()
    except (OSError, KeyError, ImportError):  # a service account may have no name
        return ""
    return name.encode(errors="replace").decode()[:LONGEST_NAME]
