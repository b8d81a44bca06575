"""The past as a backtest sees it: a stream of events, and the reference data as it stood at each of them.

Events come from two places: the bot's own trail, and other engines' FIX logs. `log_import.py` stores a log's messages
apart from the trail, and `imported_log.py` turns them into the records that our trail would have held. `Recording`
merges both into one stream of `Recorded` events in order of time. An RFO that is in both is taken from the trail.

Bonds, marks, curves and restrictions are not in the stream. A `ReferenceArchive` holds every version of them, and a
`Timeline` answers each look-up with the version that counted at the backtest's present moment, so that no decision
sees ahead. For example, a mark dated 09:00 that the running bot adopted at 09:30 counts from 09:30. The same mark,
loaded a week later, counts from 09:00, and the results say that an RFO priced on it used late data.

Start with `recording.py`, then read `timeline.py`. `events.py` lists the kinds of event, and `packed.py` makes a copy
of a recording that can be sent to the workers of a sweep.
"""
