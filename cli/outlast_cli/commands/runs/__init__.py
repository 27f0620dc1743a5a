"""`outlast runs`."""

import typer

from outlast_cli.commands.runs import asking, retrying, starting, steering, transfers, viewing

app = typer.Typer(help="Start, follow and steer runs.", no_args_is_help=True)
app.command("start")(starting.start)
app.command("list")(viewing.list_runs)
app.command("show")(viewing.show)
app.command("watch")(viewing.watch)
app.command("signal")(steering.signal)
app.command("request")(asking.request)
app.command("cancel")(steering.cancel)
app.command("terminate")(steering.terminate)
app.command("retry")(retrying.retry)
app.command("pause")(steering.pause)
app.command("resume")(steering.resume)
app.command("erase")(steering.erase)
app.command("snapshot")(transfers.snapshot)
app.command("history")(transfers.history)
app.command("export")(transfers.export)
app.command("import")(transfers.import_run)
