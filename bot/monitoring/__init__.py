"""Tells people what is happening now. Nothing here runs on the engine's thread or changes a decision.

`logs.py` writes the log, and `event_log.py` chooses what it says of the trail. `metrics.py` serves /metrics and
/health, `alerts/` delivers alerts, `quotable.py` warns when no bond can be quoted, and `watch.py` feeds `rfobot watch`.
"""
