import pytest

from microgrid.errors import InputError
from microgrid.textfile import MAX_TOML_BYTES, read_toml

TEXT = '# Süd\n[load]\ncolumn = "Zähler"\nscale = 0.5\n'


@pytest.fixture
def load(tmp_path):
    def load(data):
        (path := tmp_path / "site.toml").write_bytes(data)
        return read_toml(path)

    return load


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_as_editors_save_it(load, encoding, newline):
    assert load(TEXT.replace("\n", newline).encode(encoding)) == {"load": {"column": "Zähler", "scale": 0.5}}


def test_pasted_no_break_spaces_are_kept_only_in_strings(load):
    assert load('\xa0a\xa0=\xa0"x\xa0y"'.encode()) == {"a": "x\xa0y"}


def test_windows_paths_that_toml_allows(load):
    text = "a = 'data\\new.csv'\nb = \"data\\\\new.csv\""
    assert load(text.encode()) == {"a": r"data\new.csv", "b": r"data\new.csv"}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (r'file = "C:\Users\me\load.csv"', '"C:/Users/me/load.csv"'),
        (r'file = "data\new.csv"', '"data/new.csv"'),
        ("column = “load”", "curly quotes"),
        ("scale = 0,5", "decimal point"),
        ("cumulative = True", "lower case"),
        ("rated_kw = 600 kW", "number alone"),
        ("unit = kW", "needs quotes"),
        ("start = 01/03/2021", "2021-03-01T"),
        ("[load]", "twice"),
        ("```toml", "code fence"),
        ("what", "not valid TOML"),
    ],
)
def test_mistakes_get_their_line_and_remedy(load, line, remedy):
    with pytest.raises(InputError, match=rf"site\.toml, line 2: .*{remedy}"):
        load(f"[load]\n{line}\n".encode())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"#" * (MAX_TOML_BYTES + 1), "limit of 5 MB"),
        (bytes(range(256)), "not a text file"),
        (b"a = " + b"[" * 5000, "nested"),
    ],
    ids=["large", "binary", "deep"],
)
def test_not_a_scenario(load, data, message):
    with pytest.raises(InputError, match=message):
        load(data)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Маяк", "cp1251"),
        ("Keāhole", "gbk"),
        ("병원 발전소", "cp949"),
        ("サイト", "cp932"),
        ("ソフト", "cp932"),
    ],
)
def test_another_code_page_is_refused_in_a_value_but_not_in_a_comment(tmp_path, name, encoding):
    (path := tmp_path / "site.toml").write_bytes(f'# {name}\nname = "{name}"'.encode(encoding))
    with pytest.raises(InputError, match=r"line 2.*Save it as UTF-8"):
        read_toml(path)
    path.write_bytes(f'name = "#1"  # {name}'.encode(encoding))
    assert read_toml(path) == {"name": "#1"}


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    (path := tmp_path / "site.toml").write_bytes('name = "Keāhole caf'.encode() + b'\xe9"')
    assert read_toml(path) == {"name": "Keāhole café"}
