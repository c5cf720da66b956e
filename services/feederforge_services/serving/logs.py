"""Logs as one JSON object per line, on standard error."""

import json
import logging
from datetime import UTC, datetime

_LOGGER = logging.getLogger("feederforge")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def configure(level: str) -> None:
    """Log our own events from this level on, and libraries' from WARNING on."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json())
    logging.basicConfig(handlers=[handler], level=max(logging.WARNING, logging.getLevelName(level)))
    logging.captureWarnings(True)
    _LOGGER.setLevel(level)


def log(
    event: str, level: int = logging.INFO, error: BaseException | None = None, **fields: object
) -> None:
    """Log an event with its fields, and with the traceback of an error."""
    _LOGGER.log(level, event, exc_info=error, extra={"fields": fields})
