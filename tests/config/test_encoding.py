import pytest

from bot.config.encoding import decode

WESTERN = ["Amazon", "Nestlé", "SÃO PAULO", "Ørsted", "Doña Ana", "Moody\u2019s", "99½", "œuvre™", 'é coding="latin-1"']


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_short_file_with_one_accented_name_is_decoded_exactly(encoding):
    for name in WESTERN:
        assert decode(f"issuer\r\n{name}\r".encode(encoding)) == f"issuer\n{name}\n"


@pytest.mark.parametrize("cell", ["\u22125", "\u200bx", "±§°", "中国银行", "a\0é"])
def test_utf_8_is_not_taken_for_another_encoding_however_odd_its_text(cell):
    assert decode(f"id;face\nUS023135CF19;{cell}\n".encode()) == f"id;face\nUS023135CF19;{cell}\n"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_figures_in_utf_16_without_a_mark_are_read_in_the_right_byte_order(encoding):
    text = "id,price,as_of\n" + "US023135CF19,99.125,2026-03-24 15:30:00\n" * 3
    assert decode(text.encode(encoding)) == text
