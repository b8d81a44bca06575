"""rfobot answers bond requests for order over FIX. Only `bot.api` is public; docs/architecture.md maps the rest."""
