import json
from pathlib import Path

import pytest
from helpers import weights

import haps_env
from haps_agents.cli import train

VALUES = {
    "scenario": '"small"',
    "num_users": "3",
    "estimation_noise": "2e-3",
    "rician_db": "[5, 0.2, 0]",
    "vae": "false",
}
CLEAN = {
    "toml": "# Température\n" + "".join(f"{key} = {it}\n" for key, it in VALUES.items()),
    "yaml": "# Température\n" + "".join(f"{key}: {it}\n" for key, it in VALUES.items()),
    "json": "{" + ",\n".join(f'"{key}": {it}' for key, it in VALUES.items()) + "}\n",
}
SAVED = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "pasted": lambda text: text.replace(" ", "\xa0").encode(),
    "keys": lambda text: text.replace("num_users", "Num-Users").replace("vae", "VAE").encode(),
    "quotes": lambda text: text.replace(" 3", ' "3"').replace("2e-3", '"0.002"').encode(),
}


def spec(*words):
    (found,) = train._runs(train._parser().values(list(map(str, words)))).values()
    return found


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("suffix", CLEAN)
def test_a_file_as_people_save_it_gives_the_same_run(tmp_path, suffix, form):
    path = tmp_path / f"run.{suffix}"
    path.write_bytes(SAVED[form](CLEAN[suffix]))
    found = spec("--config", path)
    expected = haps_env.make_config(
        "small", num_users=3, estimation_noise=0.002, rician_db=(5, 0.2, 0)
    )
    assert found.config == expected and found.training.vae is False


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_another_encoding_is_refused_by_name(refused, encoding):
    Path("run.toml").write_text(CLEAN["toml"], encoding)
    assert "run.toml is not in UTF-8; save it" in refused("train", "--config", "run.toml")


def test_a_word_may_be_typed_in_either_case():
    found = spec(*"--element-pattern 3GPP --link NR --neighbors 1 --actions Power".split())
    assert (found.config.element_pattern, found.training.actions) == ("3gpp", "power")


def test_flags_override_the_file(tmp_path):
    path = tmp_path / "run.yml"
    path.write_text(CLEAN["yaml"])
    found = spec("--config", path, "--num-users", 5, "--vae", "--scenario", "hotspot")
    assert (found.config.num_users, found.config.coverage_radius_km, found.training.vae) == (
        5,
        8,
        True,
    )


@pytest.mark.parametrize(
    ("name", "text", "key", "cause"),
    [
        ("a.toml", "num_user = 3", "num_user", "did you mean 'num_users'"),
        ("a.toml", "num_users = 3\nnum_users = 4", "line 2", "Cannot overwrite"),
        ("a.yaml", "num_users: 3\nNum-Users: 4", "num_users", "repeated"),
        ("a.json", '{"num_users": 3, "num_users": 4}', "num_users", "repeated"),
        ("a.toml", "packet_loss = 0,05", "line 1, column 16", "Expected"),
        ("a.yaml", "packet_loss: 0,05", "packet_loss", "decimal point"),
        ("a.json", '{"seed": 1, "packet_loss": 0,05}', "line 1 column 30", "Expecting"),
        ("a.toml", "carrier_ghz = 28e9", "carrier_ghz", "0.1 to 300"),
        ("a.yaml", "carrier_ghz: 28e9", "carrier_ghz", "0.1 to 300"),
        ("a.toml", "num_users = true", "num_users", "true or false"),
        ("a.yaml", "num_users:", "num_users", "integer"),
        ("a.yaml", "steps: -1", "steps", "range"),
        ("a.yaml", "scenario: papr", "scenario", "'paper'"),
        ("a.toml", "[env]\nnum_users = 3", "env", "flat"),
        ("a.yaml", "env:\n  num_users: 3", "line 2", "flat"),
        ("a.yaml", "num_users: !!python/object/apply:int [3]", "num_users", "integer"),
        ("a.yaml", "num_users = 3", "line 1", "key: value"),
        ("a.yaml", "trace: température.npy", "", "UTF-8"),
        ("a.json", "[1]", "", "flat"),
        ("a.json", '{"format_version": 9}', "format version 9", "upgrade"),
        ("a.toml", "# nothing", "", "no settings"),
        ("a.ini", "", "", ".toml"),
    ],
)
def test_a_fault_names_the_file_the_place_and_the_cause(refused, name, text, key, cause):
    Path(name).write_bytes(text.encode("cp1252"))
    line = refused("train", "--config", name)
    assert name in line and key in line and cause in line


def test_a_runs_saved_settings_are_a_valid_config(cli, tiny_run):
    saved = tiny_run / "settings.json"
    assert cli("train", "--config", saved, "--out", "again").status == 0
    assert weights("again") == weights(tiny_run)
    assert json.loads(Path("again/settings.json").read_text()) == json.loads(saved.read_text())
    assert cli("evaluate", "--config", saved, "--episodes", 2, "--methods", "vae-mrt").status == 0


def test_a_file_may_name_the_city_and_the_precoder(cli, tmp_path):
    (tmp_path / "city.yaml").write_text("scenario: suite-busy\nchannel: city\nprecoder: RZF\n")
    words = (
        "--config city.yaml --algorithm ppo --steps 20 --num-envs 1 --episode-slots 10 --out run"
    )
    assert (
        cli("train", *words.split()).status == cli("train", *words.split(), "--resume").status == 0
    )
    stored = (tmp_path / "run" / "settings.json").read_text()
    assert '"haps_env.channels:city"' in stored and '"precoder": "rzf"' in stored
