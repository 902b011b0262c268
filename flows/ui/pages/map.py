"""The Map page: a survey, its charts and its variogram, to a kriged or simulated grid."""

from nicegui import ui

from flows.ui.form import Form, fold, group, offer
from flows.ui.options import Options, command_line
from flows.ui.pages.layout import Layout
from flows.ui.pages.variogram_sliders import VariogramSliders
from flows.ui.task import Task
from flows.ui.work import map as work
from flows.ui.work.tables import ColumnNames, preview
from flows.ui.workspace import Workspace

_COLUMNS = {"x": "Easting", "y": "Northing", "value": "Value to map"}
_TRANSFORMS = {
    "none": "The values themselves",
    "log": "Their logarithms",
    "normal-score": "Their normal scores (to simulate)",
    "indicator": "Whether they exceed a threshold",
}
_DRIFTS = {"": "None", "linear": "Linear", "quadratic": "Quadratic"}
_DIRECTIONS = {"": "Find out from the data", "isotropic": "The same in all", "anisotropic": "Different"}
_FORMATS = {"asc": "ESRI grid (.asc)", "gslib": "GSLIB grid", "csv": "CSV table", "xlsx": "Excel table"}
_WANTED = "Choose or drop a table with a row for each sample: two coordinates and a value."


class MapPage:
    def __init__(self, workspace: Workspace) -> None:
        self._file = Form(workspace, "map file", self._read_file)
        self._columns = Form(workspace, "map columns", self._change)
        self._model = Form(workspace, "map variogram", self._change)
        self._grid = Form(workspace, "map grid", self._outdate)
        self._simulation = Form(workspace, "map simulation", self._outdate)
        self._layout = Layout(["Survey", "Variogram", "Map"], self._refresh)
        with self._layout.fields:
            self._fields = {
                "Survey": self._add_survey_fields(),
                "Variogram": self._add_variogram_fields(),
                "Map": self._add_map_fields(),
            }
        views = self._layout.views
        with views["Survey"]:
            self._description = Task(workspace, "description")
            self._preview = Task(workspace, "survey", self._offer_columns)
        with views["Variogram"]:
            self._variogram = Task(workspace, "variogram", self._sliders.show)
        with views["Map"]:
            self._map = Task(workspace, "map")
        self._map.clear(
            "Press Krige for the best estimate, or Simulate for fields that are as rough as the data."
        )
        self._read_file()

    def _add_survey_fields(self) -> ui.element:
        with group() as fields:
            self._file.table("data", "Survey")
            self._picks = [self._columns.pick(name, label) for name, label in _COLUMNS.items()]
            self._file.reader()
        return fields

    def _add_variogram_fields(self) -> ui.element:
        with group() as fields:
            self._model.choice("transform", "Work on", _TRANSFORMS)
            self._threshold = self._model.text("threshold", "Threshold", "the upper quartile")
            # The model's field grows with its text, so it stands below the sliders that write in it.
            above = group()
            model = self._model.text("model", "Model", "the best fit, or a name: spherical").props("autogrow")
            self._sliders = VariogramSliders(above, model)
            ui.button("Fit again", icon="restart_alt", on_click=lambda: model.set_value("")).props(
                "flat dense"
            )
            with fold("Directions, trend and bins"):
                self._model.choice("directions", "Ranges in different directions", _DIRECTIONS)
                self._model.choice("drift", "Trend in the coordinates", _DRIFTS)
                self._model.text("width", "Width of the bins", "from the data")
                self._model.text("cutoff", "Longest distance", "from the data")
        return fields

    def _add_map_fields(self) -> ui.element:
        with group() as fields:
            ui.label("The map takes its transform and its model from the Variogram tab.").classes("caption")
            self._grid.text("cell", "Size of a cell", "chosen to suit the data")
            self._grid.choice("format", "Export the grid as", _FORMATS)
            with fold("Grid and search"):
                self._grid.text("grid", "Grid, in place of a cell size", "200x150 or X0:X1:STEP,Y0:Y1:STEP")
                self._grid.text("limits", "Limits on the values", "0,5000")
                self._grid.text("neighbours", "Neighbours", "a number, or all")
                self._grid.text("sectors", "Sectors", "1")
                self._grid.text("radius", "Search radius", "R, or MAJOR,MINOR,AZIMUTH, or auto")
            ui.button("Krige", on_click=self._krige)
            ui.separator().style("margin: 8px 0")
            self._simulation.text("realisations", "Realisations", "10")
            self._simulation.text("seed", "Seed", "0")
            ui.button("Simulate", on_click=self._simulate)
        return fields

    def _read_file(self) -> None:
        entries = self._file.options()
        if "data" in entries:
            self._preview.run(preview, entries)
        else:
            self._preview.clear()
        self._change()

    def _offer_columns(self, names: ColumnNames) -> None:
        for field in self._picks:
            offer(field, [*names.numeric, *names.every])

    def _change(self) -> None:
        self._outdate()
        self._refresh()

    def _outdate(self) -> None:
        self._map.outdate("The entries have changed. Press Krige or Simulate for their map.")

    def _refresh(self) -> None:
        view = self._layout.view
        for name, fields in self._fields.items():
            fields.set_visibility(name == view)
        self._threshold.set_visibility(self._model.options()["transform"] == "indicator")
        if wanted := self._wanted():
            self._description.clear(wanted)
            self._variogram.clear(wanted)
        elif view == "Survey":
            self._description.run(work.describe, self._survey(), command_line("geo describe", self._survey()))
        elif view == "Variogram":
            options = self._survey() | self._variogram_options()
            self._variogram.run(work.variogram, options, command_line("geo variogram", options))

    def _wanted(self) -> str:
        """What must still be entered before any work can be done."""
        if "data" not in self._file.options():
            return _WANTED
        if len(self._columns.options()) < len(_COLUMNS):
            return "On the Survey tab, choose the columns of the two coordinates and of the value."
        return ""

    def _survey(self) -> Options:
        entries = self._file.options()
        return {"data": entries.pop("data"), **self._columns.options(), **entries}

    def _variogram_options(self) -> Options:
        options = self._model.options()
        if options["transform"] != "indicator":
            options.pop("threshold", None)
        directions = options.pop("directions", None)
        if directions and not _is_in_full(options):
            options[directions] = True
        return options

    def _map_options(self, outcome: str) -> Options:
        options = self._survey() | self._variogram_options() | self._grid.options()
        if _is_in_full(options):
            # The bins only served to draw the points.
            options.pop("width", None)
            options.pop("cutoff", None)
        options["out"] = f"{options['data'].stem}-{outcome}.{options.pop('format')}"
        return options

    def _krige(self) -> None:
        if wanted := self._wanted():
            return self._map.clear(wanted)
        options = self._map_options("kriged")
        self._map.run(work.krige, options, command_line("geo krige", options))

    def _simulate(self) -> None:
        if wanted := self._wanted():
            return self._map.clear(wanted)
        options = self._map_options("simulated") | self._simulation.options()
        if options["transform"] == "indicator":
            options["method"] = options.pop("transform")
        self._map.run(work.simulate, options, command_line("geo simulate", options))


def _is_in_full(options: Options) -> bool:
    """Whether the model is given with its numbers, so that nothing is left to fit."""
    return "(" in options.get("model", "")
