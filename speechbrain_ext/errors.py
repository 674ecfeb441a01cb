"""Mistakes that a user can mend, and how a command reports them."""

import difflib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class UserError(Exception):
    """Bad input or settings. The message names the file, the line, the cause and the way out."""

    exit_code = 2


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest choice, or nothing if none is near."""
    nearest = difflib.get_close_matches(word, list(choices), n=1, cutoff=0.5)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


@contextmanager
def reporting_errors() -> Iterator[None]:
    """End the program with one message and no traceback on a user's or the file system's error."""
    try:
        yield
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(error.exit_code) from None
    except OSError as error:
        if error.errno is None:
            raise
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror}", file=sys.stderr)
        raise SystemExit(UserError.exit_code) from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None
