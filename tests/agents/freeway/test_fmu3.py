"""A real FMU of FMI 3, compiled here. It insists on steps of 4 s, and can be told to fail."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import pytest

import quayline
from agents.freeway.fmu import describe

SOURCE = """
#include "fmi3Functions.h"
#include <stdlib.h>
/* The values: 1 end_s, 2 fail_s, 3 rate, which is 300 plus the number of steps so far. */
typedef struct { double v[5]; int failed; fmi3LogMessageCallback log; } Model;
fmi3Instance fmi3InstantiateCoSimulation(fmi3String a, fmi3String b, fmi3String c, fmi3Boolean d, fmi3Boolean e, fmi3Boolean f, fmi3Boolean g, const fmi3ValueReference h[], size_t i, fmi3InstanceEnvironment j, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback k)
{ Model *m = calloc(1, sizeof *m); m->v[1] = m->v[2] = 1e9; m->v[3] = 300; m->log = log; return m; }
void fmi3FreeInstance(fmi3Instance m) { free(m); }
fmi3Status fmi3EnterInitializationMode(fmi3Instance m, fmi3Boolean a, fmi3Float64 b, fmi3Float64 c, fmi3Boolean d, fmi3Float64 e) { return fmi3OK; }
fmi3Status fmi3ExitInitializationMode(fmi3Instance m) { return fmi3OK; }
fmi3Status fmi3Terminate(fmi3Instance m) { if (((Model *)m)->failed) abort(); return fmi3OK; }
fmi3Status fmi3SetFloat64(fmi3Instance m, const fmi3ValueReference r[], size_t n, const fmi3Float64 x[], size_t k) { ((Model *)m)->v[r[0]] = x[0]; return fmi3OK; }
fmi3Status fmi3GetFloat64(fmi3Instance m, const fmi3ValueReference r[], size_t n, fmi3Float64 x[], size_t k) { x[0] = ((Model *)m)->v[r[0]]; return fmi3OK; }
fmi3Status fmi3SetInt8(fmi3Instance m, const fmi3ValueReference r[], size_t n, const fmi3Int8 x[], size_t k) { return fmi3OK; }
fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 t, fmi3Float64 h, fmi3Boolean b, fmi3Boolean *event, fmi3Boolean *end, fmi3Boolean *early, fmi3Float64 *reached)
{
  Model *m = c;
  if (h != 4 || t != 4 * (m->v[3] - 300) || t >= m->v[2]) {
    m->failed = 1; m->log(0, fmi3Error, "error", "the valve is stuck"); return fmi3Error;
  }
  m->v[3] += 1; *event = *early = 0; *reached = t + h; *end = t + h >= m->v[1];
  return fmi3OK;
}
"""
DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="meter" instantiationToken="meter-3">
<CoSimulation modelIdentifier="meter" canHandleVariableCommunicationStepSize="false" fixedInternalStepSize="4"/>
<ModelVariables>
<Float64 name="time" valueReference="0" causality="independent" variability="continuous"/>
<Float64 name="end_s" valueReference="1" causality="parameter" variability="fixed" start="1e9"/>
<Float64 name="fail_s" valueReference="2" causality="parameter" variability="fixed" start="1e9"/>
<Float64 name="rate" valueReference="3" causality="output" initial="exact" start="300"/>
<Int8 name="small" valueReference="4" causality="input" variability="discrete" start="0"/>
</ModelVariables>
<ModelStructure><Output valueReference="3"/></ModelStructure>
</fmiModelDescription>"""


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    if not shutil.which("cc") or fmpy.platform != "linux64":
        pytest.skip("the FMU is built with cc, for Linux")
    folder, headers = tmp_path_factory.mktemp("fmu"), Path(fmpy.__file__).with_name("c-code")
    declared = re.findall(r"FMI3_Export \w+ +(\w+);", (headers / "fmi3Functions.h").read_text())
    rest = (f"int {name}(void) {{ return 3; }}\n" for name in declared if f" {name}(" not in SOURCE)
    (folder / "meter.c").write_text(SOURCE)
    (folder / "rest.c").write_text("".join(rest))
    command = ["cc", "-shared", "-fPIC", "-I", headers, "meter.c", "rest.c", "-o", "meter.so"]
    subprocess.run(command, cwd=folder, check=True)
    with zipfile.ZipFile(folder / "meter.fmu", "w") as file:
        file.writestr("modelDescription.xml", DESCRIPTION)
        file.write(folder / "meter.so", f"binaries/{fmpy.platform_tuple}/meter.so")
    return str(folder / "meter.fmu")


def run(folder, fmu, **tables):
    mapping = {"file": fmu, "outputs": {"rate": "meter_rates_vph.Ramp"}, **tables}
    keys = {"freeway.fmu": mapping, "duration_h": 0.1, "run.report": False}
    keys |= {"traffic.period_s": 30, "traffic.queue_override": False}
    return quayline.run("ramp-burst-metanet", out=folder, use={"freeway": "fmu"}, set=keys)


def test_an_fmu_with_a_fixed_step_takes_the_whole_steps_that_are_due(tmp_path, fmu):
    rates = run(tmp_path, fmu).tables["meters"].rate_vph.dropna()
    assert list(rates[:4]) == [307, 315, 322, 330]  # 30 s are seven and a half steps


@pytest.mark.parametrize(
    ("tables", "says"),
    [
        ({"start": {"end_s": 100}}, "it asked to end the simulation at 100 s"),
        ({"start": {"fail_s": 100}}, "the valve is stuck"),
        ({"inputs": {"small": "time_s"}}, "from -128 to 127, and not 150"),
    ],
)
def test_the_cause_of_an_fmus_end_is_named(tmp_path, fmu, tables, says):
    with pytest.raises(quayline.RunFailed, match=says):
        run(tmp_path, fmu, **tables)


@pytest.mark.parametrize("value", [128, 1.5])
def test_a_start_value_that_does_not_fit_its_integer_is_refused(tmp_path, fmu, value):
    with pytest.raises(quayline.InputError, match="small is of the type Int8"):
        run(tmp_path, fmu, start={"small": value})


def test_an_fmu_for_arm64_linux_is_taken_there_and_refused_elsewhere(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "arm.fmu", "w") as file:
        file.writestr("modelDescription.xml", DESCRIPTION)
        file.writestr("binaries/aarch64-linux/meter.so", b"")
    monkeypatch.setattr(fmpy, "platform", "linux64")  # as FMPy has it on either processor
    monkeypatch.setattr(fmpy, "platform_tuple", "aarch64-linux")
    assert describe(str(path)).fmiVersion == "3.0"
    monkeypatch.setattr(fmpy, "platform_tuple", "x86_64-linux")
    with pytest.raises(ValueError, match="no binary for x86_64-linux"):
        describe(str(path))
