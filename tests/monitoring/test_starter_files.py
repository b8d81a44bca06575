"""The Prometheus alert rules and the Grafana dashboard that `rfobot init` writes."""

import json
import re
import subprocess

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from bot.control.status import status_of
from bot.monitoring.metrics import Metrics
from bot.tools.init import write_starter_files

FAULTS = {
    "RfobotDown": {"up": "0x30"},
    "RfobotHalted": {"rfobot_halted": "1x30", "rfobot_quoting": "0x30"},
    "RfobotWithdrawalUnconfirmed": {'rfobot_alerts_total{topic="withdrawal"}': "0+1x30"},
    "RfobotSessionDown": {'rfobot_session_up{session="rq"}': "0x30"},
    "RfobotNotQuoting": {"rfobot_quoting": "0x30"},
    "RfobotStandbyMissing": {"rfobot_standby_missing": "1x30"},
    "RfobotFairValuesMissing": {'rfobot_passes_total{reason="stale mark"}': "0+6x30"},
    "RfobotStrategyFailing": {'rfobot_passes_total{reason="strategy failed"}': "0+1x30"},
    "RfobotSlow": {'rfobot_response_seconds_bucket{le="1.0"}': "0+9x30"},
    "RfobotRejects": {"rfobot_rejects_total": "0+1x30"},
    "RfobotClockDrift": {"rfobot_clock_drift_seconds": "-0.6x30"},
    "RfobotAlertsUndelivered": {"rfobot_undelivered_alerts": "1x30"},
}
"""For each alert, the half hour of samples that must raise it and no other."""
HEALTHY = {
    **dict.fromkeys(("up", "rfobot_quoting", "rfobot_market_open", "rfobot_in_hours"), "1x30"),
    **{f'rfobot_response_seconds_bucket{{le="{bound}"}}': "0+10x30" for bound in ("1.0", "2.0", "+Inf")},
    "rfobot_halted": "0x30",
    "rfobot_rfos_total": "0+10x30",
    'rfobot_passes_total{reason="stale mark"}': "0+4x30",
}
NIGHT = dict.fromkeys(("rfobot_quoting", "rfobot_market_open", "rfobot_in_hours", *FAULTS["RfobotSessionDown"]), "0x30")


@pytest.fixture
def folder(tmp_path):
    write_starter_files(tmp_path / "desk")
    return tmp_path / "desk"


def dashboard_queries(folder):
    dashboard = json.loads((folder / "grafana-dashboard.json").read_text())
    return [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]


def test_every_metric_and_label_that_the_files_name_is_one_that_the_bot_serves(folder, bench):
    metrics, served = Metrics(lambda: status_of(bench.state, bench.settings), lambda: 0), {}
    for family in text_string_to_metric_families(generate_latest(metrics.registry).decode()):
        for sample in family.samples:
            served.setdefault(sample.name, set()).update(sample.labels.items())
    rules, dashboard = ((folder / name).read_text() for name in ("prometheus-rules.yml", "grafana-dashboard.json"))
    named = re.findall(r"\b((?:rfobot|process)_\w+)(?:\{(.*?)\})?", rules + dashboard.replace('\\"', '"'))
    assert len({name for name, _ in named}) > 15
    for name, selector in named:
        for label, values in re.findall(r'(\w+)=~?"(.*?)"', selector):
            assert label in ("instance", "job") or {(label, value) for value in values.split("|")} <= served[name]
        assert name in served


def test_promtool_accepts_every_query_and_each_fault_raises_its_alert_alone(folder, program):
    def case(samples, alerts):
        series = [
            {"series": re.sub(r"\{|$", '{job="rfobot",', name, count=1).removesuffix("}") + "}", "values": values}
            for name, values in (HEALTHY | samples).items()
        ]
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1} for alert in alerts]
        check = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "25m"}
        return {"interval": "1m", "input_series": series, "promql_expr_test": [check | {"exp_samples": firing}]}

    rules = (folder / "prometheus-rules.yml").read_text()
    assert re.findall(r"- alert: (\w+)", rules) == list(FAULTS)
    quiet = {}, NIGHT, {"rfobot_quoting": "0x30", "rfobot_leader": "0x30"}
    cases = [*(case(samples, []) for samples in quiet), *(case(samples, [alert]) for alert, samples in FAULTS.items())]
    (folder / "cases.json").write_text(json.dumps({"rule_files": ["prometheus-rules.yml"], "tests": cases}))
    queries = [
        {"record": "panel", "expr": each.replace("$__rate_interval", "1m")} for each in dashboard_queries(folder)
    ]
    (folder / "panels.json").write_text(json.dumps({"groups": [{"name": "panels", "rules": queries}]}))
    for words in (("check", "rules", "prometheus-rules.yml", "panels.json"), ("test", "rules", "cases.json")):
        done = subprocess.run([program("promtool"), *words], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
