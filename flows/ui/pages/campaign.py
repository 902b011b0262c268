"""The Campaign page: a campaign's folder as it fills, with its runs, its emulators and its past verdicts."""

import asyncio
from pathlib import Path

from nicegui import events, ui

from dfk_core.errors import InputError
from flows.store.status import change_mark
from flows.ui.display import table_columns, table_rows
from flows.ui.form import Form, group, offer
from flows.ui.options import command_line
from flows.ui.pages.layout import Layout
from flows.ui.slider import Slider
from flows.ui.task import Task
from flows.ui.work import campaign, emulator
from flows.ui.workspace import Workspace

_LOOK_SECONDS = 1.5
_WANTED = "Choose a folder that a campaign or a check has written, or is writing now."


class CampaignPage:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._mark: object = None
        self._controls: emulator.Controls | None = None
        self._source = Form(workspace, "campaign", self._open)
        self._filter = Form(workspace, "campaign runs", self._refresh)
        self._layout = Layout(["Status", "Runs", "Emulator", "History"], self._refresh)
        with self._layout.fields:
            self._source.path("data", "Campaign's folder", workspace.campaigns)
            ui.label("The page follows the folder while a campaign runs in it.").classes("caption")
            self._settings_group = group()
        views = self._layout.views
        with views["Status"]:
            self._tasks = {"Status": Task(workspace, "status")}
        with views["Runs"]:
            self._tasks["Runs"] = Task(workspace, "runs", self._show_runs)
            with group() as self._runs_group:
                self._filter.switch("only_failed", "Only runs that failed").style("margin-top: 8px")
                self._table = self._add_table()
            self._logs = Task(workspace, "logs")
        with views["Emulator"]:
            self._tasks["Emulator"] = Task(workspace, "controls", self._show_controls)
            self._prediction = Task(workspace, "prediction")
        with views["History"]:
            self._tasks["History"] = Task(workspace, "history")
        self._open()
        ui.timer(_LOOK_SECONDS, self._follow)

    @property
    def _folder(self) -> Path | None:
        return self._source.options().get("data")

    def _open(self) -> None:
        """Nothing of the last campaign stays on the page."""
        self._controls = None
        self._settings_group.clear()
        self._runs_group.set_visibility(False)
        self._table.pagination = {"page": 1, "rowsPerPage": campaign.RUNS_A_PAGE, "rowsNumber": 0}
        self._logs.clear()
        self._prediction.clear()
        for task in self._tasks.values():
            task.clear(_WANTED)
        self._refresh()

    async def _follow(self) -> None:
        page = self._layout.fields.parent_slot
        folder = self._folder
        if not folder or (page and not page.parent.visible) or self._tasks[self._layout.view].is_working:
            return
        try:
            mark = await asyncio.to_thread(lambda: change_mark(self._workspace.checked(folder)))
        except (InputError, OSError):
            return  # The view has said so.
        if mark != self._mark:
            self._mark = mark
            self._refresh()

    def _refresh(self) -> None:
        view = self._layout.view
        self._settings_group.set_visibility(view == "Emulator")
        if not self._folder:
            return
        task = self._tasks[view]
        options = {"data": self._folder}
        if view == "Status":
            task.run(campaign.status, options, command_line("status", options))
        elif view == "Runs":
            paging = self._table.pagination
            order = {
                "sort": paging.get("sortBy") and int(paging["sortBy"]),
                "descending": paging.get("descending"),
            }
            task.run(campaign.runs, {**options, **self._filter.options(), **order, "page": paging["page"]})
        elif view == "Emulator":
            task.run(emulator.controls, options)
        else:
            task.run(campaign.history, options)

    def _add_table(self) -> ui.table:
        """The worker sorts and pages the runs, since they may be too many for the browser."""

        def turn(event: events.GenericEventArguments) -> None:
            table.pagination = event.args["pagination"]
            self._refresh()

        def show_logs(event: events.GenericEventArguments) -> None:
            self._logs.run(campaign.logs, {"data": self._folder, "run": event.args[1]["id"]})

        table = ui.table(rows=[], columns=[], pagination={}).classes("runs").props("hide-no-data")
        table.props["rows-per-page-options"] = [campaign.RUNS_A_PAGE]
        table.on("request", turn, ["pagination"])
        table.on("rowClick", show_logs, [[], ["id"]])
        return table

    def _show_runs(self, runs: campaign.RunsPage) -> None:
        self._runs_group.set_visibility(True)
        self._table.columns = [{**column, "sortable": True} for column in table_columns(runs.listing)]
        self._table.rows = [
            {**row, "id": run} for row, run in zip(table_rows(runs.listing), runs.ids, strict=True)
        ]
        self._table.pagination = {**self._table.pagination, "page": runs.page, "rowsNumber": runs.count}

    def _show_controls(self, controls: emulator.Controls) -> None:
        if controls != self._controls:
            self._controls = None
            self._settings_group.clear()
            with self._settings_group:
                self._add_controls(controls)
            self._controls = controls
        self._predict()

    def _add_controls(self, controls: emulator.Controls) -> None:
        self._response = Form(self._workspace, f"response of {self._folder}", self._predict).pick(
            "name", "Response"
        )
        self._response.set_options(controls.responses)
        self._response.set_value(self._response.value or controls.responses[0])
        self._settings = Form(self._workspace, f"settings of {self._folder}", self._predict)
        for setting in controls.settings:
            if setting.is_category:
                field = self._settings.pick(setting.name, setting.label)
                offer(field, setting.values)
                field.set_value(field.value or setting.middle)
            else:
                with ui.element().classes("setting"):
                    Slider(
                        self._settings.text(setting.name, setting.label, default=setting.middle),
                        setting.values,
                    )

    def _predict(self) -> None:
        if self._controls:
            settings = [f"{name}={value}" for name, value in self._settings.options().items()]
            options = {"data": self._folder, "response": self._response.value, "set": settings}
            self._prediction.run(emulator.what_if_set, options, command_line("predict", options))
