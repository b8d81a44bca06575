"""The fitted model that values a bond from the marks of similar ones. It never runs in the bot's own process.

A fit works out the yield, the band and the heaviest marks of every stored bond that may need them, and stores those.
So a request on an estimated bond costs one more look-up, and a replay needs no numerical library to agree with itself.

Start with `refit.py`. `gathering.py` reads the store, and `fitting.py` decides which bonds are evidence for which.
`spread_model.py` knows only arrays: it joins `mixed_model.py`, `prediction.py` and `bands.py`, over the `effects.py`
that are made from each bond's `traits.py`.
"""
