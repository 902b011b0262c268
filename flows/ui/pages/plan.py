"""The Plan page: factors, costs and a budget, to tests in order."""

from functools import partial

from nicegui import ui

from flows.ui.form import TYPING, Form, fold, group
from flows.ui.options import command_line
from flows.ui.pages.layout import Layout
from flows.ui.slider import Slider
from flows.ui.task import Task
from flows.ui.work.plan import plan_tests
from flows.ui.workspace import Workspace

_EXAMPLE = (("speed", "10:50:9"), ("load", "0:2:5"))
_FORMATS = {"plan.csv": "CSV", "plan.xlsx": "Excel"}


class PlanPage:
    def __init__(self, workspace: Workspace) -> None:
        self._factors: list[dict[str, str]] = workspace.memory["plan factors"].setdefault(
            "rows", [{"name": name, "levels": levels} for name, levels in _EXAMPLE]
        )
        self._form = Form(workspace, "plan", self._plan)
        layout = Layout(["Plan"])
        with layout.fields:
            self._add_fields()
        with layout.views["Plan"].classes("side-by-side"):
            self._task = Task(workspace, "plan", self._budget.set_stops)
        self._plan()

    def _add_fields(self) -> None:
        form = self._form
        with group("Factors"):
            ui.label("10:50:9 means nine levels from 10 to 50. Or list them: cast, milled.").classes(
                "caption"
            )
            self._rows = group()
            self._show_factors()
            ui.button("Add a factor", icon="add", on_click=self._add_factor).props("flat dense")
        with group("Money"):
            form.text("cost", "Cost of the first test", default="1200")
            self._budget = Slider(form.text("budget", "Budget", default="12000"))
        with fold("Costs that change"):
            form.text("cost_step", "Each test costs this much more", "0")
            form.text("cost_ratio", "Each test costs this times the last", "1")
        with fold("Other limits"):
            form.text("tests", "Most tests")
            form.text("variance", "Stop at this percentage of the variance")
            form.switch("past_budget", "Go on past the budget, as a what-if")
            form.lines("constraint", "Conditions on every test, one a line", "speed * load <= 80")
        with fold("Tests done or ruled out"):
            form.table("done", "Tests already done")
            form.table("forbid", "Points to leave out")
            form.reader()
        form.choice("out", "Export the tests as", _FORMATS)

    def _show_factors(self) -> None:
        self._rows.clear()
        for place, factor in enumerate(self._factors):
            with self._rows, ui.element().classes("factor"):
                for key in factor:
                    field = ui.input(key.capitalize(), value=factor[key]).props(TYPING)
                    field.on_value_change(partial(self._edit_factor, factor, key, field))
                remove = ui.button(icon="close", on_click=partial(self._remove_factor, place))
                remove.props('flat dense size=sm aria-label="Remove this factor"')

    def _add_factor(self) -> None:
        self._factors.append({"name": "", "levels": ""})
        self._show_factors()

    def _edit_factor(self, factor: dict[str, str], key: str, field: ui.input) -> None:
        factor[key] = (field.value or "").strip()
        self._plan()

    def _remove_factor(self, place: int) -> None:
        del self._factors[place]
        self._show_factors()
        self._plan()

    def _plan(self) -> None:
        factors = [f"{each['name']}={each['levels']}" for each in self._factors if any(each.values())]
        if not factors:
            self._task.clear("Add a factor, with its name and its levels.")
            return
        options = {"factor": factors, **self._form.options()}
        self._task.run(plan_tests, options, command_line("plan", options))
