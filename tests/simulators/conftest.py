import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

from simulators.protocol import Job
from simulators.registry import SimulatorSpec, prepare
from simulators.runner import Runner


@pytest.fixture
def simulator(project):
    def make(factors=("a", "b"), responses=("y",), index=None, **keys):
        return prepare(SimulatorSpec(**{"retries": 0, **keys}), factors, responses, project.folder, index)

    return make


@pytest.fixture
def runner(project, simulator):
    """`runner(**keys)` gives a function from factor values to the outcome of one run."""
    opened = []

    def make(*names, **keys):
        opened.append(started := Runner(simulator(*names, **keys), project.folder / "work"))
        return lambda seed=7, **values: started.run(Job("r1", values or {"a": 0.25, "b": 2}, seed))

    yield make
    for started in opened:
        started.close()


LAG_VARIABLES = {
    "x": 'causality="output" initial="calculated"',
    "der(x)": 'initial="calculated"',
    "k": 'causality="parameter" variability="fixed" initial="exact"',
    "u": 'causality="input"',
    "body.x0": 'causality="parameter" variability="fixed" initial="exact"',
}


def describe_lag(version):
    variables = ""
    for number, (name, kind) in enumerate(LAG_VARIABLES.items()):
        more = {"x": "", "der(x)": f'derivative="{3 - version}"', "u": 'start="0"'}.get(name, 'start="1"')
        common = f'name="{name}" valueReference="{number}" {kind}'
        old = f"<ScalarVariable {common}><Real {more}/></ScalarVariable>"
        variables += old if version == 2 else f"<Float64 {common} {more}/>"
    structure = {
        2: '<Outputs><Unknown index="1"/></Outputs><Derivatives><Unknown index="2"/></Derivatives>',
        3: '<Output valueReference="0"/><ContinuousStateDerivative valueReference="1"/>',
    }
    token = 'guid="1" numberOfEventIndicators="0"' if version == 2 else 'instantiationToken="1"'
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="lag" {token}>
        <ModelExchange modelIdentifier="lag"/>
        <CoSimulation modelIdentifier="lag" canHandleVariableCommunicationStepSize="true"/>
        <ModelVariables>{variables}</ModelVariables><ModelStructure>{structure[version]}</ModelStructure>
        </fmiModelDescription>"""


@pytest.fixture(scope="session")
def lag_fmus(tmp_path_factory):
    """fmus/lag.c as an FMU, by FMI version."""
    fmpy = pytest.importorskip("fmpy")
    if not shutil.which("gcc"):
        pytest.skip("there is no C compiler")
    folder = tmp_path_factory.mktemp("fmus")
    source = (Path(__file__).parent / "fmus/lag.c").read_text()
    headers = "".join(
        path.read_text() for path in (Path(fmpy.__file__).parent / "c-code").glob("fmi[23]Functions.h")
    )
    # The standard's other functions have nothing to do in this model.
    for name in sorted(set(re.findall(r"#define (fmi[23][A-Z]\w+) +fmi[23]FullName", headers))):
        if f"{name}(" not in source and f"BOTH({name[4:]}," not in source:
            source += f"int {name}(void) {{ return 0; }}\n"
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-xc", "-", "-o", folder / "lag.so"], input=source, text=True, check=True
    )
    for version, platform in {2: fmpy.platform, 3: fmpy.platform_tuple}.items():
        with zipfile.ZipFile(folder / f"lag{version}.fmu", "w") as archive:
            archive.writestr("modelDescription.xml", describe_lag(version))
            archive.write(folder / "lag.so", f"binaries/{platform}/lag.so")
    return {version: str(folder / f"lag{version}.fmu") for version in (2, 3)}
