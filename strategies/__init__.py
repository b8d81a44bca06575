"""The shipped strategies. They import only `bot.api`, as yours would."""
