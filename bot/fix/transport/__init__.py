"""FIX sessions that carry text, built on QuickFIX. No other package imports QuickFIX.

Start with `sessions.py`. `callbacks.py` explains how every well-formed message is received exactly as it was sent.
"""
