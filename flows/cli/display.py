"""A running campaign on the terminal: one live line there, or a line a batch when piped."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from dfk_core.errors import InfrastructureError
from flows.cli.output import note, warn
from flows.runtime.console import silence_console
from flows.runtime.progress import Progress, listening


def _duration(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def describe(progress: Progress) -> str:
    parts = [progress.stage]
    if progress.runs:
        parts.append(f"{progress.runs:,} runs")
    if progress.rimse is not None:
        parts.append(f"RIMSE {progress.rimse:.3g}")
    if progress.seconds_left and progress.seconds_left >= 1:
        parts.append(f"at most {_duration(progress.seconds_left)} left")
    return ", ".join(parts)


@contextmanager
def loading_prefect() -> Iterator[None]:
    """Import Prefect in this block. That makes little garbage, so the collector is kept off it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def watching() -> Iterator[None]:
    """Show the progress and warnings of the flow that runs in this block."""
    from rich.console import Console
    from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    columns = (
        SpinnerColumn(),
        BarColumn(20),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    live = sys.stderr.isatty()
    bar = Bar(*columns, console=Console(stderr=True), transient=True)
    with bar if live else nullcontext():
        task = bar.add_task("starting", total=None)
        shown: list[Progress] = []

        def update(progress: Progress) -> None:
            if live:
                bar.update(
                    task, description=describe(progress), completed=progress.runs, total=progress.most_runs
                )
            elif shown and shown[0].stage != progress.stage and shown[0].stage not in ("starting", "verdict"):
                note(describe(shown[0]))
            shown[:] = [progress]

        try:
            with listening(update, warn):
                yield
        except KeyboardInterrupt:
            note("Interrupted. Finished runs are stored, and the same command resumes.")
            raise
        except SystemExit as error:  # A library's exit status must never pass for a verdict.
            raise InfrastructureError("The flow was ended early. The same command resumes it.") from error
        finally:
            silence_console()  # For good, since Prefect's background threads also talk at exit.
