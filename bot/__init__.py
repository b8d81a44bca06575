"""rfobot. `bot.api` is the public interface; every other module is internal."""
