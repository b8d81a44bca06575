from pathlib import Path

import pytest

from bot.config.file import load_settings, parse_settings
from bot.config.settings import Settings
from bot.model.errors import UsageError

CONFIG = Path(__file__).parents[2] / "config.toml"
TEXT = CONFIG.read_text()


def line_of(words):
    return next(number for number, line in enumerate(TEXT.splitlines(), 1) if line.startswith(words))


def test_paths_count_from_the_files_folder_and_the_default_mode_is_shadow():
    settings = parse_settings(TEXT.replace('mode = "live"', "").encode(), Path("/etc/rfobot/config.toml"))
    assert (settings.data_dir, settings.mode) == (Path("/etc/rfobot/var"), "shadow")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_the_file_reads_the_same_however_it_was_saved(encoding, newline):
    saved = (TEXT + "# café\n").replace("\n", newline).encode(encoding)
    assert parse_settings(saved, CONFIG) == load_settings(CONFIG)


def test_pasted_no_break_spaces_are_spaces():
    assert parse_settings(TEXT.replace(" ", "\xa0").encode(), CONFIG) == load_settings(CONFIG)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        (
            "max_gross_face",
            "max_gros_face",
            f"line {line_of('max_gross')}: limits.max_gros_face is not a known key. Did you mean max_gross_face?",
        ),
        ("max_price_gap = 2.0", "", "limits.max_price_gap is required"),
        ("2.0 ", "nan ", f"line {line_of('max_price')}: limits.max_price_gap = nan is wrong"),
        ("250_000", "-1", "max_quote_face = -1 is wrong"),
        ("250_000", "250,000", "a number as 250000"),
        ('"var"', '"~no such user/var"', "Write the path in full"),
        ("250_000", "true", "it must be a number"),
        ("[limits]", "[limits]\ntick = 0.01", "It belongs under [venue]"),
        ("[limits]", '[limits]\nmax_mark_age = "soon"', 'a span such as "90s"'),
        ("[limits]", '[limits]\nblackouts = ["8:30"]', '"08:29-08:32"'),
        ('"127.0.0.1:9001"', '"9001"', "write a host and a port"),
        ('"Practice"', '"A\\u0001B"', "printable ASCII"),
        ('mode = "live"', 'mode = "live', f"line {line_of('mode')}"),
        (
            "[[strategy]]",
            '[[strategy]]\nname = "default"\nuse = "spread"\n[[strategy]]',
            'two strategies are named "default"',
        ),
        (
            "params =",
            "when = { prodcut = 1 }\nparams =",
            f"line {line_of('params')}: strategy.when.prodcut is not a known key. Did you mean product?",
        ),
    ],
)
def test_a_mistake_is_named_with_its_line_and_what_to_do(old, new, says):
    with pytest.raises(UsageError) as error:
        parse_settings(TEXT.replace(old, new).encode(), CONFIG)
    assert says in str(error.value)


def test_a_wrong_secret_is_not_echoed():
    with pytest.raises(UsageError, match=r"database\.url is wrong") as error:
        parse_settings(f'{TEXT}\n[database]\nurl = ["hunter2"]'.encode(), CONFIG)
    assert "hunter2" not in str(error.value)


def test_what_the_trail_keeps_of_the_settings_gives_the_same_settings_back():
    extra = '[limits.agency]\nmax_quote_face = "off"\nmax_mark_age = "2h"\n[fair_value]\nsources = "desk"\n'
    settings = parse_settings(f'{TEXT}when = {{ rating = ["AA", "A"], side = "bid" }}\n{extra}'.encode(), CONFIG)
    again = Settings.model_validate(settings.public() | {"data_dir": settings.data_dir})
    assert (again, again.limits.by_product["agency"].max_quote_face) == (settings, None)


def test_an_endless_file_is_refused_for_its_size():
    with pytest.raises(UsageError, match="larger than the limit of 1,000,000 bytes"):
        load_settings(Path("/dev/zero"))


@pytest.mark.parametrize(
    "more",
    ["\n" * 500_000 + "x = 1", "".join(f"key{n} = 1\n" for n in range(2000)), "x = " + "[" * 5000, "x = " + "9" * 5000],
    ids=["blank lines", "unknown keys", "deep", "long number"],
)
def test_a_large_wrong_file_gets_a_short_refusal(more):
    with pytest.raises(UsageError) as error:
        parse_settings(f"{TEXT}\n{more}".encode(), CONFIG)
    assert len(str(error.value).splitlines()) <= 20
