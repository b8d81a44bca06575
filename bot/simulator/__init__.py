"""The simulator: a model of the venue, with its requesters, rival dealers and true prices, all drawn from a seed.

Start with `exchange.py`, which takes the dealer's messages and has no I/O and no clock. `request_flow.py` draws the
requests, `auctions.py` trades them, and `messages.py` and `feeds.py` write the venue's messages. `link.py` joins a
dealer to the exchange in memory, and `acceptor.py` does so over sockets. `universe.py` and `issuers.py` make up
the bonds, and `market.py` moves their prices.

"The practice venue" means one use of the simulator: served over FIX on the addresses of a settings file, for a user's
bot to connect to. See `bot.practice.venue`.

Throughout, a time is in seconds since the epoch, a face is in dollars, and a sign is +1 for a bid and -1 for an offer.
The same seed must always give the same run, so keep the strings that seed a generator and the order of its draws.
"""
