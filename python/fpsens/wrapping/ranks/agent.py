"""The Python process beside one rank of a solver. It holds that rank's part of every vector."""

from __future__ import annotations

import signal
import sys
import traceback
from contextlib import suppress
from typing import Any

from ...errors import Error
from .links import Word
from .member import Disbanded, Fatal, Member


def serve(rank: int, settings: dict[str, Any]) -> None:
    """Carry out orders until the user's process goes. Any error ends the whole team."""
    try:
        member = Member(rank, settings)
    except Disbanded:
        return
    except OSError as error:
        sys.exit(f"Rank {rank} cannot join the others: {error}")
    signal.signal(signal.SIGTERM, _disband)
    with suppress(Disbanded):
        try:
            member.obey()
        except Disbanded:
            # So that this rank is not taken for the one that was killed.
            member.tell(Word.LEAVING)
        except Fatal as fatal:
            member.tell(Word.FAILED, fatal.error)
        except Exception as error:
            if not isinstance(error, Error):
                error.add_note(f"On rank {rank}:\n{traceback.format_exc()}")
            member.tell(Word.FAILED, error)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _disband(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise Disbanded
