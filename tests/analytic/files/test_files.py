import os
import warnings

import pytest
import yaml
from hypothesis import given, settings, strategies
from support import generators, random_network

import rarenet as rn

CAFE = rn.JacksonNetwork(
    [1.5, 0], [4, 2.5], [[0, 0.9], [0.1, 0]], ["café", "disk"], [1, 2], [None, 12]
)
CSV = (
    "name,arrival,service,servers,buffer,café,disk\ncafé,1.5,4,1,inf,0,0.9\ndisk,0,2.5,2,12,0.1,0\n"
)
TOML = """[network]
stations = ["café", "disk"]
arrival = [1.5, 0]
service = [4, 2.5]
servers = [1, 2]
buffer = ["inf", 12]
routing = {"café" = {disk = 0.9}, disk = {"café" = 0.1}}
"""
JSON = """{"network": {"stations": ["café", "disk"], "arrival": [1.5, 0], "service": [4, 2.5],
"servers": [1, 2], "buffer": ["inf", 12], "routing": [[0, 0.9], [0.1, 0]]}}"""
YAML = """network:
  stations: [café, disk]
  arrival: [1.5, 0]
  service: [4, 2.5]
  servers: [1, 2]
  buffer: [.inf, 12]
  routing: [[0, 90%], [1/10, 0]]
"""
TEXTS = {"csv": CSV, "toml": TOML, "json": JSON, "yaml": YAML}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_however_a_file_was_saved(tmp_path, kind, encoding, line_end):
    path = tmp_path / f"model.{kind.upper()}"
    path.write_bytes(TEXTS[kind].replace("\n", line_end).encode(encoding))
    assert rn.load(path) == (CAFE, None)


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t"),
        CSV.replace("\n", ",Remarks\n"),
        CSV.replace(",", " , ").replace("name", " NAME").replace("arrival", "Arrival"),
        f"Our shop, as of May\n\n{CSV}".replace("\ndisk", "\n,,,,,,\ndisk") + "\n\n",
        CSV.replace("0.9", "90%").replace("inf,0", ","),
        CSV.replace("buffer,café,disk", "buffer,to cafe\u0301,to DISK"),
    ],
)
def test_however_a_table_was_written(tmp_path, text):
    (tmp_path / "model.csv").write_text(text, "utf-8")
    assert rn.load(tmp_path / "model.csv", level=5) == (CAFE, rn.Overflow(5))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "name;arrival;service\na;1,200;2\n", "thousands"),
        ("a.csv", CSV.replace("1.5", "1,5"), "decimal commas"),
        ("a.csv", CSV.replace(",disk\n", ",dusk\n"), "Did you mean 'disk'"),
        ("a.csv", CSV.replace("\ndisk,", "\n,"), "line 3 has no name"),
        ("a.csv", CSV[:-7], "line 3 has 5 cells"),
        ("a.json", '{"network": {}, "network": {}}', "appears twice"),
        ("a.yaml", "network: {arrival: [1], arrival: [2]}", "appears twice"),
        ("a.json", "[" * 100_000, "nests more than"),
        ("a.toml", "a = " + "[" * 50 + "]" * 50, "nests more than"),
        ("a.toml", "[network", "not valid TOML"),
        ("a.toml", " \n", "empty"),
        ("a.toml", "#" * (21 << 20), "20 MiB"),
        ("a.xls", "text", "format is not known"),
        (
            "a.yaml",
            "k0: &k0 [1]\n"
            + "".join(f"k{k + 1}: &k{k + 1} [{f'*k{k}, ' * 9}]\n" for k in range(9)),
            "aliases",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(rn.InputError, match=cause):
        rn.load(tmp_path / name)


def test_a_guessed_code_page_is_reported_and_can_be_named(tmp_path):
    path = tmp_path / "model.csv"
    path.write_bytes("name,arrival,service\nřada,1,2\n".encode("cp1250"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        rn.load(path)
    assert rn.load(path, encoding="cp1250")[0].stations == ("řada",)


@settings(max_examples=500)
@given(
    strategies.sampled_from([*TEXTS.items(), ("toml", rn.examples("modulated-1"))]),
    strategies.floats(0, 1),
    strategies.integers(0, 12),
    strategies.binary(max_size=3)
    | strategies.text("[]{},:;\"'=-.\n 019e%", max_size=4).map(str.encode),
)
def test_any_damage_gives_a_model_or_our_error(tmp_path_factory, sample, place, lost, gained):
    path, data = tmp_path_factory.getbasetemp() / f"damaged.{sample[0]}", sample[1].encode()
    cut = int(place * len(data))
    path.write_bytes(data[:cut] + gained + data[cut + lost :])
    try:
        with warnings.catch_warnings(action="ignore"):
            network, _ = rn.load(path)
    except rn.InputError as error:
        assert ": " in str(error)
    else:
        assert network.size >= 1


@pytest.mark.parametrize("kind", ["toml", "json", "yaml"])
@pytest.mark.parametrize("name", rn.examples())
def test_examples_read_back_unchanged(tmp_path, name, kind):
    model = rn.load(name)
    rn.save(tmp_path / f"model.{kind}", *model)
    assert rn.load(tmp_path / f"model.{kind}") == model


@given(generators, strategies.sampled_from(["toml", "json", "yaml"]))
def test_random_models_read_back_unchanged(tmp_path_factory, rng, kind):
    path = tmp_path_factory.mktemp("saved") / f"model.{kind}"
    network = random_network(rng, 3, servers=3, buffers=True)
    event = rn.Overflow(4, [[1, "2"], [3]], "target-empty", [1, 0, 1], ["1/3", 1, 0.5])
    rn.save(path, network, event)
    assert rn.load(path) == (network, event)


def test_saving_replaces_nothing_unasked(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text("mine")
    with pytest.raises(rn.InputError, match="exists already"):
        rn.save(path, CAFE)
    assert path.read_text() == "mine"
    rn.save(path, CAFE, overwrite=True)
    assert [*tmp_path.iterdir()] == [path] and rn.load(path)[0] == CAFE


@pytest.mark.parametrize("later", ["", '"a note"'])
def test_a_quote_that_is_never_closed_is_refused_with_its_line(tmp_path, later):
    rows = [
        "name,arrival,service,notes",
        "a,1,4,",
        'b,1,4,"the 19 rack',
        "c,1,4,",
        f"d,1,4,{later}",
    ]
    (tmp_path / "model.csv").write_text("\n".join(rows))
    with pytest.raises(rn.InputError, match="line 3 opens a quote"):
        rn.load(tmp_path / "model.csv")


def test_a_note_may_take_several_lines(tmp_path):
    (tmp_path / "model.csv").write_text('name,arrival,service,notes\na,1,4,"one,\ntwo"\nb,1,4,\n')
    assert rn.load(tmp_path / "model.csv")[0].stations == ("a", "b")


@pytest.mark.parametrize("name", ["→ b", "Büro", "网关"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_short_file_in_unicode_is_not_taken_for_another(tmp_path, name, encoding):
    for header in ("name,λ,μ", "name,arrival,service"):
        (tmp_path / "model.csv").write_bytes(f"{header}\n{name},1,2".encode(encoding))
        with warnings.catch_warnings(action="ignore"):
            assert rn.load(tmp_path / "model.csv")[0].stations == (name,)


def test_a_byte_that_windows_1252_lacks_does_no_harm_in_a_note(tmp_path):
    (tmp_path / "a.csv").write_bytes("arrival,service,notes\n1,2,síť\n".encode("cp1250"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert rn.load(tmp_path / "a.csv")[0].service == (2,)


def test_the_merge_key_of_yaml(tmp_path):
    text = """network:
  switching: [[-1, 1, 0], [0, -1, 1], [1, 0, -1]]
  regime:
    - &calm {arrival: [1], service: [9]}
    - &busy {arrival: [5], <<: *calm}
    - {<<: [*busy, *calm], service: [7]}
"""
    (tmp_path / "a.yaml").write_text(text)
    assert rn.load(tmp_path / "a.yaml") == rn.load(yaml.safe_load(text))
    (tmp_path / "a.yaml").write_text("network: {<<: 3}")
    with pytest.raises(rn.InputError, match="merges tables"):
        rn.load(tmp_path / "a.yaml")


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_replacing_a_file_keeps_its_mode_and_the_link_to_it(tmp_path, mode):
    real, link = tmp_path / "real.toml", tmp_path / "link.toml"
    real.write_text("mine")
    real.chmod(mode)
    link.symlink_to(real.name)
    rn.save(link, CAFE, overwrite=True)
    assert link.is_symlink() and rn.load(real)[0] == CAFE
    assert real.stat().st_mode & 0o777 == mode and {*tmp_path.iterdir()} == {real, link}


@pytest.mark.skipif(os.name != "posix", reason="pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.toml")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        rn.save(pipe, CAFE, overwrite=True)
        assert pipe.is_fifo() and reader.read().startswith(b"[network]")
