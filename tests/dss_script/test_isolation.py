"""An import leaves the user's files, process and OpenDSS session as they were."""

import gc
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from dss_import.errors import DSSImportError
from dss_import.script import compiled, engine
from tests.dss_script.circuits import CLEAN, REGULATED, assert_clean, assert_same, by_opendss, solved, voltages, write

WRITERS = """\
Set editor=gedit showexport=yes recorder=yes log=yes querylog=yes tracecontrol=yes casename=case
Set demand=yes diverbose=yes overloadreport=yes voltexcept=yes
New LoadShape.day npts=2 mult=[1 2] action=dblsave
~ act=sngsave
New TShape.day npts=2 temp=[1 2] action=sngsave
New Monitor.head Line.main 1 0 save
New EnergyMeter.head Line.main action=zonedump
~ action=save
New Generator.set bus1=mill kv=11 kw=0 debugtrace=yes shaftmodel=shaft.dll
New Storage.bank bus1=mill kv=11 %idlingkw=0 debug=yes
BatchEdit RegControl..* debugt=yes
RegControl.regulator.tapdelay=2 yes
var @report=Export
Solve
@report voltages {folder}/voltages.csv
Set year=1
Reset
? Load.mill.kw
sh voltages
Save circuit dir={folder}/saved
Dump
Plot profile
FileEdit master.dss
AlignFile master.dss
Distribute kw=100 file={folder}/generators.dss
Rephase startline=Line.spur phasedesignation=1 scriptfilename={folder}/rephase.dss
CvrtLoadshapes
_ShowControlQueue
Estimate
Set datapath={folder}/reports
Solve mode=yearly
CloseDI
"""


def _in_a_new_process(folder, code):
    root = str(Path(__file__).parents[2])
    environment = os.environ | {"PYTHONPATH": root}
    run = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run


def test_nothing_is_written_anywhere(tmp_path, monkeypatch):
    model, working, temporary = tmp_path / "model", tmp_path / "working", tmp_path / "temporary"
    path = write(model, REGULATED + "BusCoords xy.csv\n" + WRITERS.format(folder=model))
    write(model, "mill 1 2", "xy.csv")
    working.mkdir(), temporary.mkdir()
    monkeypatch.chdir(working)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setattr(engine, "_idle", [])
    before = {file: file.is_file() and file.read_bytes() for file in tmp_path.rglob("*")}
    model.chmod(0o555)
    try:
        assert_same(solved(path, voltages), by_opendss(REGULATED + "Solve", voltages), tolerance=1e-6)
    finally:
        model.chmod(0o755)
    assert {file: file.is_file() and file.read_bytes() for file in tmp_path.rglob("*")} == before
    assert Path.cwd() == working


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("DOScmd echo", "shell command"),
        ("dos echo", "shell command"),
        ('"doscmd" echo', "shell command"),
        ("var @run=doscmd\n@run echo", "shell command"),
        ("New Generator.g bus1=mill model=6 usermodel=mine.dll", "Generator.g: UserModel"),
        ("New PVSystem.p bus1=mill\n~ userm=mine.dll", "never loads"),
        ("New Storage.s bus1=mill\nStorage.s.usermodel=mine.dll", "never loads"),
        ("New Generator.g bus1=mill D=1 mine.dll", "never loads"),
    ],
)
def test_code_is_refused(tmp_path, line, message):
    with pytest.raises(DSSImportError, match=message):
        assert_clean(write(tmp_path, CLEAN + line))


def test_the_users_session_survives_the_first_import(tmp_path):
    write(tmp_path, "Set DefaultBaseFrequency=50 editor=other\n" + CLEAN + "Solve", "model/master.dss")
    write(tmp_path, CLEAN + "Load.mill.kw=lots", "model/faulty.dss")
    code = """
import os
from opendssdirect import dss
from dss_import.errors import DSSImportError
from dss_import.script import compiled

def session():
    basic = dss.Basic
    dss.Text.Command("Get DefaultBaseFrequency editor")
    settings = basic.AllowChangeDir(), basic.AllowEditor(), basic.AllowForms(), basic.DataPath(), dss.Text.Result()
    return os.getcwd(), settings, dss.Circuit.Name(), dss.Circuit.AllBusVolts()

os.chdir("model")
dss.Text.Commands("New Circuit.mine\\nSolve")
dss.Error.UseExceptions(False)
before = session()
with compiled("master.dss"):
    assert session() == before
try:
    with compiled("faulty.dss"):
        pass
except DSSImportError:
    print("refused")
assert session() == before
"""
    assert _in_a_new_process(tmp_path, code).stdout == "refused\n"


def test_scripts_that_crash_the_engine_end_in_an_error(tmp_path):
    crash = "New PVSystem.roof bus1=mill kv=11\nNew InvControl.c derlist=[gone]\n"
    write(tmp_path, CLEAN + crash, "faulty.dss")
    write(tmp_path, CLEAN, "clean.dss")
    code = """
from dss_import.errors import DSSImportError
from dss_import.script import compiled

for name in ("faulty.dss", "clean.dss"):
    try:
        with compiled(name) as engine:
            print(engine.Circuit.NumBuses())
    except DSSImportError as error:
        print(error)
"""
    run = _in_a_new_process(tmp_path, code)
    faulty, clean = run.stdout.splitlines()
    assert "faulty.dss, line 9: the OpenDSS engine crashes" in faulty
    assert (clean, run.stderr, len(list(tmp_path.iterdir()))) == ("3", "", 2)


def test_one_import_leaves_nothing_for_the_next(tmp_path):
    overhead = CLEAN + (
        "New WireData.wire rac=0.3 gmrac=0.01 radius=0.012 runits=km gmrunits=m radunits=m\n"
        "New LineGeometry.pole nconds=1 nphases=1 cond=1 wire=wire x=0 h=9 units=m\n"
        "Line.spur.geometry=pole\n"
    )
    first = solved(write(tmp_path, overhead), voltages)
    options = "Set DefaultBaseFrequency=50 earthmodel=carson longlinecorrection=yes allowduplicates=yes loadmult=2"
    solved(write(tmp_path, f"{CLEAN}{options}\nvar @p=1\nSolve"), voltages)
    assert solved(write(tmp_path, overhead), voltages) == first
    with pytest.raises(DSSImportError, match="@p"):
        solved(write(tmp_path, CLEAN + "Load.mill.kw=(@p 2 *)"), voltages)


def test_imports_may_nest(tmp_path):
    with compiled(write(tmp_path, CLEAN)) as outer, compiled(write(tmp_path, REGULATED)) as inner:
        assert (outer.Circuit.NumBuses(), inner.Circuit.NumBuses()) == (3, 4)


def test_several_threads(tmp_path):
    texts = [f"{REGULATED}Load.mill.kw={100 * number}\nSolve" for number in range(40)]
    for number, text in enumerate(texts):
        write(tmp_path, text, f"{number}/part.dss")
    paths = [write(tmp_path, "Redirect part.dss", f"{number}/master.dss") for number in range(40)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(solved, paths, [voltages] * 40))
    for text, result in zip(texts, results, strict=True):
        assert_same(result, by_opendss(text, voltages))


def test_repeated_imports_leak_nothing(tmp_path):
    path = write(tmp_path, CLEAN + "".join(f"New Load.n{number} bus1=mill kv=11 kw=1\n" for number in range(100)))
    process = psutil.Process()

    def use_after(imports):
        for _ in range(imports):
            solved(path, voltages)
        gc.collect()
        return process.memory_info().rss, process.num_fds(), process.children()

    (memory, *handles), (later_memory, *later_handles) = use_after(10), use_after(40)
    assert later_memory - memory < 5e6  # one context that is not used again takes 1.5 MB
    assert later_handles == handles


def test_a_thread_may_import_after_the_environment_has_grown(tmp_path, monkeypatch):
    write(tmp_path, CLEAN)
    monkeypatch.setenv("MALLOC_PERTURB_", "165")  # glibc then spoils what is freed
    code = """
import os, subprocess, sys
from concurrent.futures import ThreadPoolExecutor

os.environ["BEFORE"] = "kept"
import dss_import

os.environ.update({f"AFTER_{number}": "too" for number in range(500)})
with ThreadPoolExecutor(1) as pool:
    print(len(pool.submit(dss_import.from_dss, "master.dss").result().bus), flush=True)
subprocess.run([sys.executable, "-c", "import os; print(os.environ['BEFORE'], os.environ['AFTER_499'])"])
"""
    assert _in_a_new_process(tmp_path, code).stdout.split() == ["3", "kept", "too"]
