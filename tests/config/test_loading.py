import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch import InputError
from nacellewatch.config import load_config
from nacellewatch.config.loading import read_toml
from nacellewatch.config.writing import to_toml

TEXT = 'turbine = "Süd 7" # Straße, 20 °C\n[alarms]\nwindow = 7\n'


def load(folder, content):
    (folder / "c.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(folder / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_editor_may_have_saved_it(tmp_path, encoding, line_end):
    config = load(tmp_path, TEXT.replace("\n", line_end).encode(encoding))
    assert (config.turbine, config.alarms.window, config.state_dir) == ("Süd 7", 7, tmp_path / "state")


def test_a_legacy_code_page_passes_in_a_comment_but_is_not_guessed_in_a_value(tmp_path):
    assert load(tmp_path, TEXT.replace("Süd", "South").encode("cp1252")).turbine == "South 7"
    with pytest.raises(InputError, match="line 1 is not UTF-8"):
        load(tmp_path, TEXT.replace("Süd", "#Süd").encode("cp1252"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("state_dir = \u201cstate\u201d", "line 2.*straight quotes"),
        ('state_dir = "C:\\Users"', "single quotes"),
        ("state_dir = state", "in quotes"),
        ("[outbox]\nmax_mb = 1,5", "with a point"),
        ("[recorder]\nalarms = True", "lower case"),
        ("[recorder]\neverthing = true", "did you mean 'everything'"),
        ("[outbox]\nmax_mb = 99", "outbox.max_mb = 99: .* 32"),
        ("[remote]", "either public_key or allow_unsigned"),
        ('[mqtt]\nurl = "http://host"', "mqtt://HOST"),
        ('[mqtt]\nurl = "mqtt://host"\nca_file = "ca"', "mqtts://"),
        ("version = 2", "version = 2"),
        ("a = " + "[" * 5000, "too deeply"),
        ("#" * (1 << 20), "at most"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f'turbine = "T07"\n{line}\n')


@pytest.mark.parametrize("line", ['url = "mqtt://me:hunter2@host"', 'url = "mqtt://host"\npassword = "hunter2"'])
def test_a_password_in_the_config_is_refused_and_not_shown(tmp_path, line):
    with pytest.raises(InputError, match="password_file") as caught:
        load(tmp_path, f'turbine = "T07"\n[mqtt]\n{line}\n')
    assert "hunter2" not in str(caught.value)


@given(st.binary(max_size=30) | st.text("a=\"'[]#\n\r\\1,", max_size=30).map(str.encode))
def test_any_bytes_give_a_table_or_a_reason(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "any.toml").write_bytes(content)
    try:
        assert isinstance(read_toml(path), dict)
    except InputError as error:
        assert "line" in str(error) or "TOML" in str(error)


@given(st.text(), st.text() | st.floats(allow_nan=False) | st.lists(st.integers() | st.booleans()))
def test_what_is_written_reads_back(key, value):
    config = {"turbine": value, "monitors": {key: {key: value, "inner": {key: value}}}}
    assert tomllib.loads(to_toml(config)) == config
