import pytest

from dfk_core.errors import InputError

LARGE = b"x" * 2**21


@pytest.fixture
def meshes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outside") / "meshes"
    for name, content in {
        "fine/mesh.dat": LARGE,
        "rough/mesh.dat": b"rough\n",
        "only/one.dat": b"7\n",
    }.items():
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_bytes(content)
    return folder


def shell(script):
    return ["sh", "-c", script]


@pytest.mark.parametrize(("pattern", "place"), [("", "meshes/"), ("/*", ""), ("/**/*.dat", "")])
def test_files_from_outside_keep_their_structure(runner, meshes, pattern, place):
    script = f"cat {place}fine/mesh.dat {place}rough/mesh.dat | wc -c"
    outcome = runner(command=shell(script), files=[f"{meshes}{pattern}"])()
    assert outcome.responses == {"y": len(LARGE) + 6}
    assert (meshes / "fine/mesh.dat").read_bytes() == LARGE


def test_a_file_from_outside_is_also_found_by_its_bare_name_if_that_is_unique(runner, meshes):
    assert runner(command=shell("test ! -e mesh.dat && cat one.dat"), files=[str(meshes)])().responses == {
        "y": 7
    }


def test_a_program_that_writes_to_its_input_changes_only_its_copy(runner, meshes, project):
    outcome = runner(
        command=shell("echo 5 > mesh.dat; cat mesh.dat"), files=[str(meshes / "fine/mesh.dat")]
    )()
    assert outcome.responses == {"y": 5}
    assert (meshes / "fine/mesh.dat").read_bytes() == LARGE
    assert (project.folder / "work/r1/mesh.dat").read_text() == "5\n"


def test_an_unchanged_large_copy_is_not_kept(runner, meshes, project):
    assert runner(command=shell("echo 1"), files=[str(meshes)])().status == "ok"
    assert not (project.folder / "work/r1/meshes/fine/mesh.dat").exists()
    assert (project.folder / "work/r1/meshes/rough/mesh.dat").exists()


def test_two_files_for_one_name_are_refused(simulator, meshes):
    files = [str(meshes / "fine/mesh.dat"), str(meshes / "rough/mesh.dat")]
    with pytest.raises(InputError, match=r"both need the name 'mesh\.dat'"):
        simulator(command=shell("echo 1"), files=files)


def test_swapping_two_files_of_one_name_changes_the_fingerprint(simulator, meshes):
    before = simulator(command=shell("echo 1"), files=[str(meshes)]).fingerprint
    (meshes / "fine/mesh.dat").write_bytes(b"rough\n")
    (meshes / "rough/mesh.dat").write_bytes(LARGE)
    assert simulator(command=shell("echo 1"), files=[str(meshes)]).fingerprint != before


def test_an_empty_folder_is_made_and_a_link_back_up_is_not_followed(runner, meshes):
    (meshes / "only/output").mkdir()
    (meshes / "only/all").symlink_to("..")
    (meshes / "fine/all").symlink_to(meshes)
    script = "echo 3 > meshes/only/output/y && find meshes -type f | wc -l"
    assert runner(command=shell(script), files=[str(meshes)])().responses == {"y": 4}
    assert not any((meshes / "only/output").iterdir())
