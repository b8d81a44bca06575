import ast
from pathlib import Path

from bot.monitoring.alerts.topics import TOPICS

ROOT = Path(__file__).parents[3]


def topics_in(source):
    """An Incident that always halts is left out, since its alert has the topic "halt"."""
    for call in ast.walk(ast.parse(source)):
        if isinstance(call, ast.Call) and ast.unparse(call.func).rpartition(".")[2] in ("Alerted", "Incident"):
            given = dict(zip(("topic", "text", "halts"), call.args, strict=False))
            given |= {keyword.arg: keyword.value for keyword in call.keywords}
            if isinstance(given["topic"], ast.Constant) and getattr(given.get("halts"), "value", None) is not True:
                yield given["topic"].value


def test_every_topic_in_the_source_has_a_severity_and_so_a_counter():
    sources = [path.read_text() for path in ROOT.glob("bot/**/*.py")]
    used = {topic for text in sources if "Alerted(" in text or "Incident(" in text for topic in topics_in(text)}
    assert {"halt", "feed"} <= used <= set(TOPICS)


def test_the_manual_gives_every_topic_with_its_severity():
    rows = [line.split("|") for line in (ROOT / "docs/operating.md").read_text().splitlines() if line.startswith("| `")]
    given = {(topic.strip(" `"), row[2].strip()) for row in rows for topic in row[1].split(",")}
    assert set(TOPICS.items()) <= given
