"""`cuadre explain` and `cuadre verify`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from api import language
from api.cli import app, options
from contracts.errors import UsageError
from contracts.wording import plural


def _cell(name: str, value: str) -> str:
    from api.shared.cells import shower_by_name

    if language.current() == "en":
        return f"{name} {value}"
    return f"{language.heading(name).lower()} {shower_by_name(name, False)(value)}"


@app.command()
def explain(
    report: Annotated[str, typer.Argument(help="The report that has the figure.")],
    keys: Annotated[list[str] | None, typer.Argument(help="Values of its key columns, or COLUMN=VALUE.")] = None,
    home: options.Home = None,
    rows: Annotated[int, typer.Option(min=1, help="The most input rows to show of each sort.")] = 20,
    as_json: Annotated[bool, typer.Option("--json", help="For programs.")] = False,
) -> None:
    """Show how a figure came about: its inputs, each step, and the parameters with their articles."""
    import polars as pl

    from api.cli.terminal import show_lines, show_table, tell
    from api.shared.explanations import chosen_row, laid_out
    from api.shared.reading import read_report
    from contracts.reports import report_named
    from workers.audit.explain import explain as explain_row
    from workers.runtime.engine.clock import books_now

    chosen, books = report_named(report), books_now(options.open_home(home))
    explanation = explain_row(books, chosen, chosen_row(chosen, read_report(books, chosen), keys or []))
    if as_json:
        print(json.dumps(laid_out(explanation, rows), ensure_ascii=False, indent=1))
        return
    with language.speaking("en"):  # the terminal translates each line
        account = laid_out(explanation, rows)
    show_lines(
        [
            ("Figure", ", ".join(_cell(name, value) for name, value in account["row"].items() if value is not None)),
            ("Made by", account["origin"]),
            *(("Steps", f"{number}. {text}") for number, text in enumerate(account["steps"], 1)),
            *(
                ("Parameters", "{parameter} = {value} (applies from: {applies_from}; {article})".format(**each))
                for each in account["parameters"]
            ),
            *(("Our reading", text) for text in account["readings"]),
        ]
    )
    for inputs in account["inputs"]:
        title = f"\n{inputs['title']}"
        tell(f"{title} ({rows} of {inputs['count']:,}; --rows shows more)" if inputs["count"] > rows else title)
        show_table(pl.DataFrame(inputs["rows"], infer_schema_length=None), indent=2)


@app.command()
def verify(
    home: options.Home = None,
    replay: Annotated[bool, typer.Option("--replay", help="Also work every result out again from the inputs.")] = False,
    against: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="A checkpoint that was kept, or a folder of them.")
    ] = None,
    public_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The key that must have signed the checkpoints.")
    ] = None,
) -> None:
    """Check the hash chain, the ledger and the auditor's laws. Exits 0 if all holds, else 1 with what does not."""
    from api.cli.breaches import show_breaches
    from api.cli.terminal import progress_bar, show_lines
    from workers.audit import checkpoints
    from workers.audit import verify as audit

    database = options.open_home(home)
    if public_key and not against:
        raise UsageError("--public-key is for the checkpoints of --against")
    kept = checkpoints.read_checkpoints(against) if against else {}
    try:
        checkpoints.check_against(database, kept, public_key)
        with progress_bar() as bar:
            task = bar.add_task("Verifying", total=None)
            found = audit.examine(database, replay, lambda done, total: bar.update(task, completed=done, total=total))
    except audit.Difference as difference:
        show_lines([("Does not hold", str(difference))])
        raise typer.Exit(1) from None
    holds = all(each.is_inherited for each in found.breaches)
    lines = [
        (
            "Chain",
            f"whole, over {found.entries:,} journal entries, {found.files:,} files and {found.segments:,} segments",
        ),
        ("Ledger", f"every entry balances, and the balances equal their {found.postings:,} postings"),
        ("Business", "receipts, payments, debts, the register, trades, cover and the reports were audited"),
    ]
    if found.is_mid_work:
        lines.append(("Business", "work is waiting or parked, so rows were not yet set against what came of them"))
    if replay:
        same = found.replayed - len(found.earlier_rules)
        lines.append(("Replay", f"{same:,} files and steps give the stored results again"))
        lines += [("Made under an earlier rule", difference) for difference in found.earlier_rules]
    if kept:
        signed = "signed with that key" if public_key else "who signed is checked only with --public-key"
        newest = max(each.entries for each in kept.values())
        count = plural(len(kept), "checkpoint")
        lines.append(("Against", f"the books agree with {count}, up to entry {newest:,}; {signed}"))
    show_lines([*lines, ("Head", found.head or "the books are empty")])
    show_breaches(found.breaches)
    if not holds:
        raise typer.Exit(1)
