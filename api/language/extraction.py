"""Finds all that needs a translation: prose in the source and the pages, and the names that declarations give."""

import ast
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from api.language.catalogue import HEADING, MESSAGE, VALUE
from contracts.columns import Type
from contracts.correctable import WayOut
from contracts.kinds import all_kinds
from contracts.reports import all_reports
from workers.runtime.engine.domains import load_domains
from workers.runtime.toolkit.flows import FLOWS

Key = tuple[str, str]  # the context, and the template or name
ROOT = Path(__file__).parents[2]
_GAP = "\0"
_NOT_FOR_USERS = re.compile(
    r"api/(language|iso20022|http/metrics|cli/(reference|help))|contracts/(kinds|reports|old_paths|feeds|amending|correctable)"
    r"|workers/(samples|outbox/(wording|calls|nets|trade_sides|specimen)|store/migrations|ingest/cells/(currency_names|headings))"
)
# Calls and arguments whose text is for programmers, for the help or for another program.
_SILENT_CALLS = re.compile(
    r"(log|logging|re|typer)\.\w+|(Type|Key|Assertion|Attribute|Runtime|NotImplemented)Error"
    r"|Field|Query|Column|text|.*\.(exec_driver_sql|execute|sql|add_format|to_string|strftime|startswith|removeprefix|contains)"
)
_SILENT_NAMES = ("_MONTH_NAMES", "_MONTHS")
_SILENT_ARGUMENTS = ("help", "description", "metavar", "rich_help_panel", "media_type")
_FOR_MACHINES = re.compile(
    r"\b(SELECT|PRAGMA|BEGIN|CREATE|SET|INSERT|VACUUM)\b|default-src|<\w+[ >].*</|\\[bdsw]|\(\?"
    r"| \| None|attachment;|^trap |synchronous|set_config"
)


def wanted(root: Path = ROOT) -> dict[Key, str]:
    """Each key, with the file that first has it."""
    found: dict[Key, str] = {}
    for package in ("contracts", "workers", "api"):
        for path in sorted((root / package).rglob("*.py")):
            name = path.relative_to(root).as_posix()
            if not _NOT_FOR_USERS.match(name):
                for key in keys_in(path.read_text(encoding="utf-8")):
                    found.setdefault(key, name)
    for path in sorted((root / "api/console/templates").iterdir()):
        page = path.read_text(encoding="utf-8")
        for function, context in (("_", MESSAGE), ("term", HEADING), ("value", VALUE)):
            for text in re.findall(rf'\b{function}\("([^"]+)"\)', page):
                found.setdefault((context, text), path.relative_to(root).as_posix())
    for key in _declared():
        found.setdefault(key, "contracts")
    return found


def _declared() -> Iterator[Key]:
    load_domains()
    yield from ((MESSAGE, flow.title) for flow in FLOWS.values())
    yield from ((HEADING, flow.service) for flow in FLOWS.values())
    yield from ((MESSAGE, way_out.value) for way_out in WayOut)
    for kind in all_kinds().values():
        yield from ((MESSAGE, final.when) for final in kind.correctable.until)
        yield from ((MESSAGE, kind.about), (VALUE, kind.name))
        for column in kind.columns:
            yield HEADING, column.name
            yield from ((VALUE, choice) for choice in column.choices if not choice.isdigit())
    for report in all_reports().values():
        yield from ((MESSAGE, report.about), (HEADING, report.service))
        for column in report.columns:
            yield HEADING, column.name
            if column.type is Type.CHOICE:
                listed = [*column.choices, *re.findall(r"`([a-z_]+)`", column.about)]
                yield from ((VALUE, choice) for choice in listed)


def keys_in(source: str) -> Iterator[Key]:
    tree = ast.parse(source)
    yield from _prose(tree)
    yield from ((VALUE, word) for word in _words_in_sentences(tree))


def _prose(node: ast.AST) -> Iterator[Key]:
    if _is_silent(node):
        return
    if isinstance(node, ast.Call):
        yield from _of_call(node)
    if isinstance(node, ast.Tuple) and len(node.elts) == 2:  # a labelled line, such as ("Settled", text)
        label = _literal(node.elts[0]).strip()
        if re.fullmatch("[A-Z][a-z]+", label):
            yield MESSAGE, label
    children: list[ast.AST] = []
    text = _flattened(node, children)
    if text == _GAP:
        children = list(ast.iter_child_nodes(node))
    elif _is_prose(text):
        yield MESSAGE, _numbered(text)
    for child in children:
        yield from _prose(child)


def _is_silent(node: ast.AST) -> bool:
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)  # a docstring
    if isinstance(node, ast.Call):
        return bool(_SILENT_CALLS.fullmatch(ast.unparse(node.func)))
    if isinstance(node, ast.keyword):
        return node.arg in _SILENT_ARGUMENTS
    if isinstance(node, ast.Assign):  # what files are read by, such as the names of the months
        return ast.unparse(node.targets[0]) in _SILENT_NAMES
    if isinstance(node, ast.Compare):
        return isinstance(node.left, ast.Constant)
    return isinstance(node, ast.Assert)


def _literal(node: ast.AST) -> str:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def _of_call(call: ast.Call) -> Iterator[Key]:
    function = ast.unparse(call.func).rpartition(".")[2]
    texts = [_literal(argument) for argument in call.args]
    if function == "plural" and texts[-1]:
        yield from ((MESSAGE, f"1 {texts[-1]}"), (MESSAGE, f"{{0}} {texts[-1]}s"))
    if function in ("notify", "attention"):
        yield from ((VALUE, subject) for subject in texts if re.fullmatch("[a-z_]+", subject))
    if function in ("say", "inputs", "Chore"):
        yield from ((MESSAGE, text) for text in texts if re.fullmatch("[A-Z][a-z]+", text))


def _flattened(node: ast.AST, others: list[ast.AST]) -> str:
    """A literal, an f-string or a sum of them, with a gap for each other expression. Those are added to `others`."""
    if _literal(node):
        return re.sub(r"\{\w*(?:[:!][^{}]*)?\}", _GAP, _literal(node))  # the gaps of `format`, Python's or polars'
    if isinstance(node, ast.JoinedStr):
        return "".join(_flattened(part, others) for part in node.values)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _flattened(node.left, others) + _flattened(node.right, others)
    others.append(node.value if isinstance(node, ast.FormattedValue) else node)
    return _GAP


def _is_prose(text: str) -> bool:
    has_word = re.search(r"(?<![^\s(])[A-Za-z][a-z]+(?=[.,;:)]*(?:\s|$))", text)
    return bool(has_word) and " " in text and not _FOR_MACHINES.search(text)


def _numbered(text: str) -> str:
    """A clause that is made to be joined to other text gets a gap on that side."""
    if re.match(r"[,;:]| [^A-Z ]", text):
        text = _GAP + text
    if re.search(r"[^.] $", text):
        text += _GAP
    numbers = count()
    return re.sub(f"{_GAP}+", lambda _: f"{{{next(numbers)}}}", text.strip())


def _words_in_sentences(tree: ast.AST) -> Iterator[str]:
    """Single words that are chosen and then put in an f-string, as in `verb = "pays" if owes else "gets"`."""
    gaps = [
        part.value
        for node in ast.walk(tree)
        if isinstance(node, ast.JoinedStr) and " " in _flattened(node, [])
        for part in node.values
        if isinstance(part, ast.FormattedValue)
    ]
    names = {gap.id for gap in gaps if isinstance(gap, ast.Name)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign):
            assigned = {each.id for target in node.targets for each in ast.walk(target) if isinstance(each, ast.Name)}
            if assigned & names:
                gaps.append(node.value)
    while gaps:
        gap = gaps.pop()
        if isinstance(gap, ast.IfExp):
            gaps += [gap.body, gap.orelse]
        elif isinstance(gap, ast.Tuple):
            gaps += gap.elts
        elif re.fullmatch("[a-z]{2,}", _literal(gap)):
            yield _literal(gap)
