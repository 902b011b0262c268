"""The Validate page: two files, or one of pairs, to a verdict."""

from functools import partial

from nicegui import ui

from dfk_core.words import column_key
from flows.ui.form import Form, fold, group, offer
from flows.ui.options import READER, Options, command_line
from flows.ui.pages.layout import Layout
from flows.ui.task import Task
from flows.ui.work.tables import ColumnNames, preview
from flows.ui.work.validate import judge
from flows.ui.workspace import Workspace

_FORMS = {"two": "Two files", "pairs": "One file of measured and predicted pairs"}
_FILES = {"two": ("observed", "simulated"), "pairs": ("pairs",)}
_COLUMNS = {"two": ("response",), "pairs": ("measured", "predicted")}
_WANTED = {
    "observed": "Choose or drop the measurements of the real system. They will show here as they are read.",
    "simulated": "Choose or drop the simulator's runs.",
    "pairs": "Choose or drop a table in which each row has a measured value and its prediction.",
}
_SIMULATORS = {"": "Find out from the runs", "deterministic": "Free of noise", "noisy": "Noisy"}
_MOST_MATCHES = 30


class ValidatePage:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._columns: dict[str, list[str]] = {}
        self._files = Form(workspace, "validate files", self._read_files)
        self._settings = Form(workspace, "validate settings", self._outdate)
        self._matches = Form(workspace, "validate matches", self._outdate)
        self._layout = Layout(["Tables", "Verdict"])
        with self._layout.fields:
            self._add_fields()
        with self._layout.views["Tables"]:
            self._previews = {
                role: Task(workspace, role, partial(self._learn_columns, role)) for role in _WANTED
            }
        with self._layout.views["Verdict"]:
            self._verdict = Task(workspace, "verdict")
        self._verdict.clear("Choose the files and the columns to compare, then press Validate.")
        self._read_files()

    def _add_fields(self) -> None:
        files, settings = self._files, self._settings
        with group("1. Files"):
            self._form = files.choice("form", "The data are in", _FORMS)
            with group() as two_files:
                files.table("observed", "Measurements")
                files.table("simulated", "Simulator's runs")
            with group() as one_file:
                files.table("pairs", "Pairs")
        with group("2. Columns"):
            self._picks = {
                "response": settings.pick("response", "Responses to compare", several=True),
                "measured": settings.pick("measured", "Measured column"),
                "predicted": settings.pick("predicted", "Predicted column"),
            }
            self._matching = group()
        self._only_for = {
            "two": [two_files, self._picks["response"], self._matching],
            "pairs": [one_file, self._picks["measured"], self._picks["predicted"]],
        }
        with group("3. What is close enough"):
            settings.lines("tolerance", "Tolerance", "0.5 or 2%, or a line NAME=SIZE for each")
            settings.lines("criterion", "Criteria, one a line", "nse >= 0.5")
        with fold("Factors and time"):
            inferred = "If empty, found from the files"
            self._picks["factor"] = settings.pick("factor", "Factors", several=True, blank=inferred)
            settings.switch("no_factors", "No column is a factor")
            self._picks["index"] = settings.pick("index", "Index that curves run along", blank=inferred)
        with fold("Errors and risk"):
            self._add_errors()
        files.reader()
        with ui.element().classes("action"):
            ui.button("Validate", on_click=self._validate)

    def _add_errors(self) -> None:
        settings = self._settings
        settings.lines("noise_sd", "Sd of one measurement's error", "0.1 or 1%")
        settings.lines("systematic_sd", "Sd of an error common to all", "0.1 or 1%")
        settings.lines("numerical_sd", "Sd of the solver's error", "0.1 or 1%")
        settings.lines("setting_sd", "Sd of a setting's error, one a line", "load=0.05")
        self._picks["group"] = settings.pick("group", "Group", blank="Marks the rows that share an error")
        settings.text("correlation", "Correlation of neighbouring errors", "estimated")
        settings.text("fitted", "Parameters tuned on these data", "0")
        settings.choice("simulator", "The simulator", _SIMULATORS)
        settings.switch("sequential", "The verdict will be read again as data come")
        settings.text("alpha", "Chance of rejecting a right model", "0.05")
        settings.text("seed", "Seed", "0")

    def _read_files(self) -> None:
        self._outdate()
        self._layout.open("Tables")
        for form, elements in self._only_for.items():
            for element in elements:
                element.set_visibility(form == self._form.value)
        entries = self._files.options()
        reader = {name: entries[name] for name in READER if name in entries}
        self._columns.clear()
        self._offer_matches()
        for role, task in self._previews.items():
            if role not in _FILES[self._form.value]:
                task.clear()
            elif role in entries:
                task.run(preview, {"data": entries[role], **reader})
            else:
                task.clear(_WANTED[role])

    def _learn_columns(self, role: str, names: ColumnNames) -> None:
        self._columns[role] = names.every
        if role != "simulated":
            for field in self._picks.values():
                offer(field, names.every)
        self._offer_matches()

    def _offer_matches(self) -> None:
        """A field for each measured column that the runs lack, to say what they call it."""
        measured, simulated = (self._columns.get(role, []) for role in _FILES["two"])
        spare = _lacking(simulated, measured)
        self._matching.clear()
        self._matches = Form(self._workspace, "validate matches", self._outdate)
        unmatched = _lacking(measured, simulated)[:_MOST_MATCHES] if spare else []
        with self._matching:
            if unmatched:
                ui.label("The runs have no columns of these names. Match those that matter.").classes(
                    "caption"
                )
            for name in unmatched:
                field = self._matches.pick(name, f"{name}, in the runs").props("clearable")
                field.set_options(spare)

    def _options(self) -> Options:
        entries = self._files.options() | self._settings.options()
        form = entries.pop("form")
        unused = {name for other in _FORMS if other != form for name in (*_FILES[other], *_COLUMNS[other])}
        options = {name: entry for name, entry in entries.items() if name not in unused}
        if simulator := options.pop("simulator", None):
            options[simulator] = True
        if matches := self._matches.options():
            options["column"] = [f"{theirs}={ours}" for ours, theirs in matches.items()]
        return options | {"report": "report.html"}

    async def _validate(self) -> None:
        # The matches of columns are known only once the files have been read.
        for task in self._previews.values():
            await task.finished()
        options = self._options()
        self._layout.open("Verdict")
        self._verdict.run(judge, options, command_line("validate", options))

    def _outdate(self) -> None:
        self._verdict.outdate("The entries have changed. Press Validate for their verdict.")


def _lacking(names: list[str], others: list[str]) -> list[str]:
    known = set(map(column_key, others))
    return [name for name in names if column_key(name) not in known]
