import io
import json

from rich.console import Console

from bot.system.text import PlainTextStream, printable_json, spelled_out

HOSTILE = "a\x1b[2J\x07\x08\x7f\x9b\u202e\rb"
HARMLESS = "café\xa0東京\t1\r\n2\n"


def test_a_stream_blanks_control_characters_and_keeps_text_and_richs_own_colours():
    stream = PlainTextStream(written := io.StringIO(newline=""))
    print(HOSTILE, HARMLESS, end="", file=stream)
    assert written.getvalue() == f"a [2J      b {HARMLESS}"
    Console(file=stream, force_terminal=True, color_system="standard", no_color=False).print("[red]x")
    assert written.getvalue().endswith("\x1b[31mx\x1b[0m\n")


def test_json_keeps_its_value_and_stored_text_spells_out_what_it_cannot_keep():
    document = printable_json(json.dumps(HOSTILE + "é", ensure_ascii=False).encode())
    assert (json.loads(document), document.isprintable()) == (HOSTILE + "é", True)
    assert spelled_out(f"{HOSTILE}\udcff{HARMLESS}") == rf"a\x1b[2J\x07\x08\x7f\x9b\u202e\rb\udcff{HARMLESS}"
