"""The `rfobot` command line: arguments in, output out. Start reading at `main.py`.

Each heading of `rfobot --help` is one file:

    getting_started.py   demo, init, simulate, check, certify
    running.py           run, status, watch, halt, resume, sequence (`watch_screen.py` draws the screen of watch)
    data.py              bond, calc, marks, securities (`data_import.py` has the subcommands of import)
    records.py           positions, trades, explain, backup, audit, store
    research.py          new-strategy, preview, backtest, sweep, fit, report

The commands share `options.py`, `output.py` and `process_setup.py`. `import_output.py` prints what an import did.

To add a command:

1. Put its work in a file of `bot/tools/` that is named after it. That code returns a value or raises `Failure`.
2. Add a function under `@app.command()` to the file of its heading. The docstring is its help, and ends with a line
   that starts "Example: rfobot". Each argument and option needs a help text, and a metavar if it takes a value.
3. Import the tool inside that function, so that `--help`, `status` and `halt` load neither QuickFIX nor numpy.
4. Run `python -m tests.cli.test_help` and `python -m tests.releases.test_surface`, which rewrite docs/commands.md and
   the pinned list of commands.
"""
