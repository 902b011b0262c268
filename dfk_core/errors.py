"""The errors that users see. Each names the file, the row or key, the cause and the way out."""

from collections.abc import Iterable
from difflib import get_close_matches


class DfkError(Exception):
    """Base of every error that the command line prints without a traceback."""

    exit_code = 4


class InputError(DfkError, ValueError):
    """A file, an option or an argument cannot be used as it is."""

    exit_code = 2


class FitError(InputError):
    """No model could be fitted to these data."""


class InfrastructureError(DfkError):
    """The simulator, the disk, the Prefect server or the cluster failed."""


def describe_error(error: Exception) -> str:
    """The message for the user. An error that we did not foresee is named by its type."""
    if isinstance(error, DfkError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error} (DFK_DEBUG=1 shows where)"


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = [str(k) for k in known]
    folded = {n.casefold(): n for n in names}
    near = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
