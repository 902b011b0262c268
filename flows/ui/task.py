"""One piece of work on a page, with its command, its progress, and its answer or its error."""

import asyncio
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import background_tasks, ui

from dfk_core.errors import describe_error
from dfk_core.plain import printable
from flows.ui.answers import Answer
from flows.ui.display import Display
from flows.ui.options import Options
from flows.ui.workspace import Workspace

Work = Callable[[Options, Path], Answer]
"""It is called in a worker, with the options and an empty folder for files to download."""

# Work that has been overtaken is left to finish if it is younger than this, which saves starting a worker.
_GRACE_SECONDS = 5.0


@dataclass(frozen=True, eq=False)
class _Request:
    work: Work
    options: Options
    command: str


class Task:
    """Its state is empty, working, done, outdated, cancelled or failed.

    Only when it is done does the answer belong to the entries. In any other state the style sheet fades it.
    `on_answer` is given the `details` of each answer that is up to date.
    """

    def __init__(
        self, workspace: Workspace, name: str, on_answer: Callable[[Any], None] | None = None
    ) -> None:
        self._workspace = workspace
        self._on_answer = on_answer
        self._wanted: _Request | None = None
        self._running: asyncio.Task[None] | None = None
        self._started = 0.0
        self._downloads: Path | None = None
        with ui.element().classes("task").props(f"data-task={name} data-state=empty") as self._frame:
            with ui.element().classes("progress"):
                self._bar = ui.linear_progress(show_value=False).props("indeterminate instant-feedback")
                ui.button("Cancel", on_click=self._cancel).props("flat dense")
            with ui.element().classes("command") as self._command_box:
                self._command = ui.label()
                copy = ui.button(icon="content_copy", on_click=lambda: ui.clipboard.write(self._command.text))
                copy.props('flat dense size=sm aria-label="Copy the command"').tooltip("Copy the command")
            self._message = ui.label().classes("message").props("role=status")
            self._display = Display()
        self._command_box.set_visibility(False)
        ui.context.client.on_delete(self._stop)

    @property
    def is_working(self) -> bool:
        return self._wanted is not None

    def run(self, work: Work, options: Options, command: str = "") -> None:
        """Do this work next. Of the requests that come while it waits, only the last is done."""
        self._wanted = _Request(work, options, command)
        self._set_state("working")
        if time.monotonic() - self._started > _GRACE_SECONDS:
            self._stop()
        if not self._running or self._running.done():
            self._running = background_tasks.create(self._work_while_wanted())

    async def finished(self) -> None:
        while self._running and not self._running.done():
            await asyncio.wait([self._running])

    def outdate(self, message: str) -> None:
        """The entries have changed, and the work is not done again until it is asked for."""
        if self._frame.props["data-state"] != "empty":
            self._wanted = None
            self._stop()
            self._set_state("outdated", message)

    def clear(self, message: str = "") -> None:
        """Show nothing but this message, such as what is still to be entered."""
        self._wanted = None
        self._display.show([])
        self._show_command("")
        self._set_state("empty", message)

    def _cancel(self) -> None:
        self._wanted = None
        self._stop()
        self._set_state("cancelled", "Cancelled.")

    def _stop(self) -> None:
        if self._running:
            self._running.cancel()
            self._running = None

    async def _work_while_wanted(self) -> None:
        while request := self._wanted:
            self._started = time.monotonic()
            self._bar.props("indeterminate")
            out = self._workspace.new_folder()
            try:
                answer = await self._workspace.ask(
                    partial(request.work, request.options, out), request.options, self._advance
                )
            except Exception as error:
                shutil.rmtree(out)
                if request is self._wanted:
                    self._wanted = None
                    self._show_command(request.command)
                    self._set_state("failed", f"Error: {describe_error(error)}")
            else:
                self._receive(request, answer, out)

    def _receive(self, request: _Request, answer: Answer, out: Path) -> None:
        """An overtaken answer is shown too, so that a chart follows a slider as it is dragged."""
        if self._downloads:
            shutil.rmtree(self._downloads)
        self._downloads = out
        if self._wanted is None:
            return
        with self._frame:
            self._display.show(answer.blocks)
            self._show_command(request.command)
            if request is self._wanted:
                self._wanted = None
                self._set_state("done")
                if self._on_answer:
                    self._on_answer(answer.details)

    def _advance(self, share: float) -> None:
        self._bar.props(remove="indeterminate")
        self._bar.set_value(share)

    def _show_command(self, command: str) -> None:
        self._command.set_text(printable(command))
        self._command_box.set_visibility(bool(command))

    def _set_state(self, state: str, message: str = "") -> None:
        self._frame.props(f"data-state={state}")
        self._message.set_text(printable(message))
