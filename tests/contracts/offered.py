"""All that a user's scripts can rely on, a line each. `released_interface.txt` holds the lines of the last release."""

from contracts import feeds, messages
from contracts.kinds import all_kinds
from contracts.parameters import all_parameters
from contracts.reports import all_reports


def offered(command, routes):
    """`command` is the click group of `cuadre`, and `routes` the `paths` of its OpenAPI document."""
    return {*_flags(command, "cuadre"), *_routes(routes), *_kinds(), *_messages(), *_reports(), *_parameters()}


def _flags(command, typed):
    yield f"command {typed}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for place, argument in enumerate(arguments, 1):
        yield f"command {typed} argument-{place}" + ("" if argument.required else " optional")
    for option in (each for each in command.params if each not in arguments):
        yield from (f"command {typed} {flag}" for flag in (*option.opts, *option.secondary_opts))
    for name, each in getattr(command, "commands", {}).items():
        yield from _flags(each, f"{typed} {name}")


def _routes(routes):
    for path, methods in routes.items():
        for method, operation in methods.items():
            yield f"route {method.upper()} {path}"
            yield from (f"route {method.upper()} {path} {each['name']}" for each in operation.get("parameters", ()))


def _kinds():
    for kind in all_kinds().values():
        yield from (f"kind {kind.name} named {name}" for name in kind.aliases)
        for column in kind.columns:
            yield f"kind {kind.name} {column.name} {column.type.name}"
            yield from (f"kind {kind.name} {column.name} holds {choice}" for choice in column.choices)
            if not column.required:
                yield f"kind {kind.name} {column.name} optional"


def _messages():
    for module in (messages, feeds):
        for name, model in vars(module).items():
            if getattr(model, "__module__", None) == module.__name__ and hasattr(model, "model_fields"):
                for field, declared in model.model_fields.items():
                    yield f"message {name} {field}"
                    if not declared.is_required():
                        yield f"message {name} {field} optional"


def _reports():
    for report in all_reports().values():
        for place, column in enumerate(report.columns, 1):
            yield f"report {report.name} {place:02} {column.name} {column.type.name}"


def _parameters():
    return (f"parameter {name}" for name in all_parameters())
