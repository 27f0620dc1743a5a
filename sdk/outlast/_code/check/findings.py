"""Applies the rules to each node of a workflow's trace, and reports findings.

A finding's severity depends on its rule and on when the code runs. An `# outlast: ignore` comment or a
trusted module suppresses it.
"""

import ast
import io
import re
import tokenize
import types
from collections.abc import Iterable, Iterator
from functools import lru_cache

from outlast._code.check import rules
from outlast._code.check.blind_spots import BlindSpots
from outlast._code.check.computed_imports import modules_imported_by
from outlast._code.check.forgotten_waits import forgotten_wait
from outlast._code.check.harmless import Harmless
from outlast._code.check.libraries import doubt_about
from outlast._code.check.mistakes import Mistakes
from outlast._code.check.origins import Origin, Origins, origin_of
from outlast._code.check.places import IndirectCallable, Place, When
from outlast._code.check.queries import Queries
from outlast._code.check.replay_guards import ReplayGuards
from outlast._code.check.rules import Rule
from outlast._code.check.settings import Settings
from outlast._code.check.state import Writes, kept_default
from outlast._code.failure import shown_path
from outlast._code.hashing.tokenizer import IMPORTERS
from outlast._code.hashing.walk import Reach
from outlast._code.inspection import Finding, Severity
from outlast._code.mutability import LITERALS
from outlast._code.names import MISSING, Names, is_proxy
from outlast._code.paths import Code, statement_of
from outlast._code.project import is_outlast, is_standard
from outlast._code.source import Source

_EXEMPTION = re.compile(r"#\s*outlast:\s*ignore\b(?:\[([^\]]*)\])?")
_AT_IMPORT_TIMES = (When.IMPORT, When.SETUP)
_GIVE_WAY = (rules.QUERY, rules.FORGOTTEN_AWAIT, rules.OUTSIDE_VALUE, rules.LOCAL_TIME)
# The first has a setting of its own, and the others do not affect a replay.
_NEVER_STRICT = frozenset({"third-party", "logging", "schedule"})
_NEW_IN_EACH_PROCESS = frozenset({"clock", "random", "uuid"})


def findings_in(
    pieces: Iterable[tuple[Place, ast.AST | IndirectCallable]], reach: Reach, names: Names, settings: Settings
) -> tuple[Finding, ...]:
    pieces = [
        (p, node) for p, node in pieces if p.when is not When.TYPE and not settings.trusts(p.module.name)
    ]
    blind_spots = BlindSpots(reach.blind_spots, settings)
    checker = _Checker(names, settings, reach, [(p, node) for p, node in pieces if isinstance(node, ast.AST)])
    found: dict[tuple[str, int, str, str], Finding] = {}
    rule_of: dict[tuple[str, int, str, str], Rule] = {}
    first_logs: dict[str, tuple[str, int, str, str]] = {}
    for place, piece in pieces:
        if place.vouched and isinstance(piece, ast.AST) and (name := names.external(place.module, piece)):
            blind_spots.note_library(name)
        node = piece.at if isinstance(piece, IndirectCallable) else piece
        for subject, rule in checker.faults(place, piece):
            severity = _severity(place, rule, settings)
            circumstance, replacement = _CIRCUMSTANCES.get(place.when, ""), rule.replacement
            if rule is rules.THIRD_PARTY and place.when not in _AT_IMPORT_TIMES:
                blind_spots.note_library(subject.partition(",")[0])
            if severity and place.when in _AT_IMPORT_TIMES:
                # Only the hash knows whether the workflow reads the part of the value that this decides.
                read = blind_spots.explain(place.module, node)
                if severity == "warning" and not read:
                    continue
                if severity == "warning":
                    circumstance += f" of {' and '.join(read)}"
                    replacement = rules.OUTSIDE_VALUE.replacement
            if (
                severity is None
                or place.module.file is None
                or is_exempt(place.module.source, node, rule.kind)
            ):
                continue
            file, line = shown_path(place.module.file), _line_of(node)
            key = (file, line, rule.kind, subject)
            if rule is rules.REPEATED_LOG:  # One filter cures all of a library's lines, so report the first.
                key = first_logs.setdefault(subject, key)
            if key not in found or (severity, found[key].severity) == ("error", "warning"):
                rule_of[key] = rule
                found[key] = Finding(
                    severity=severity,
                    kind=rule.kind,
                    file=file,
                    line=line,
                    message=f"{subject} {rule.fault}".rstrip() + circumstance,
                    replacement=replacement,
                    path=place.path,
                )
    for spot, subject, rule in blind_spots.unexplained():
        places = [spot.at, *(each.at for each in spot.inputs)]
        severity = _severity(Place(spot.at.module, (), advisory=True), rule, settings)
        if severity and spot.at.module.file and not any(_is_exempt_at(each, rule.kind) for each in places):
            file, line = shown_path(spot.at.module.file), _line_of(spot.at.node)
            rule_of[key := (file, line, rule.kind, subject)] = rule
            found[key] = Finding(
                severity=severity,
                kind=rule.kind,
                file=file,
                line=line,
                message=f"{subject} {rule.fault}",
                replacement=rule.replacement,
                path=spot.path,
            )
    # A line that must change anyway needs no further advice.
    failing = {key[:2] for key, finding in found.items() if finding.severity == "error"}
    kept = (key for key in sorted(found) if rule_of[key] not in _GIVE_WAY or key[:2] not in failing)
    return tuple(found[key] for key in kept)


def under(settings: Settings, finding: Finding) -> Finding:
    """The finding as `strict` leaves it."""
    is_raised = settings.strict and finding.kind not in _NEVER_STRICT
    return finding.model_copy(update={"severity": "error"}) if is_raised else finding


_AT_IMPORT = "; it runs at import, so each worker may hold another value"
_CIRCUMSTANCES = {
    When.IMPORT: _AT_IMPORT,
    When.SETUP: _AT_IMPORT,
    When.MAYBE: "; the workflow may reach it by a computed name",
}


class _Checker:
    def __init__(
        self, names: Names, settings: Settings, reach: Reach, traced: list[tuple[Place, ast.AST]]
    ) -> None:
        self._names = names
        self._settings = settings
        self._origins = Origins(names)
        self._writes = Writes(names)
        self._guards = ReplayGuards(names, traced)
        self._harmless = Harmless(names, traced)
        self._mistakes = Mistakes(names, reach.workflows)
        self._queries = Queries(names)
        self._modules = {place.module for place, _ in traced}

    def faults(self, place: Place, node: ast.AST | IndirectCallable) -> Iterator[tuple[str, Rule]]:
        """The rules that a node breaks, each with the name to report."""
        if isinstance(node, IndirectCallable):
            if origin := origin_of(self._names.project, node.value):
                yield from self._of_origin(place, origin, None)
            return
        if place.when in (When.RUN, When.MAYBE):
            shared = self._writes.shared_by(place, node)
            if shared and not self._harmless.fills_a_cache(place, node):
                yield shared.name, shared.rule
            elif parameter := kept_default(place, node):
                yield f"the default of {parameter}", rules.KEPT_DEFAULT
            if query := self._queries.made_by(place, node):
                yield query, rules.QUERY
        if place.when is When.RUN:
            yield from self._likely_mistakes(place, node)
        if isinstance(node, ast.Name | ast.Attribute | ast.Call):
            parent = place.module.source.parent(node)
            call = parent if isinstance(parent, ast.Call) and parent.func is node else None
            origins = self._origins.of(place, node)
            if isinstance(node, ast.Call):  # Keep only calls that give a name: `getattr(time, "time")`.
                origins = [origin for origin in origins if not origin.is_made_here and "." in origin.name]
            faults = [fault for origin in origins for fault in self._of_origin(place, origin, call)]
            if not faults and call and isinstance(node, ast.Attribute):
                rule = rules.rule_for_method(node.attr)
                faults = [(f".{node.attr}()", rule)] if rule and not self._defines(node.attr) else []
            yield from (fault for fault in faults if not self._is_moot(place, node, fault[1]))

    def _is_moot(self, place: Place, node: ast.AST, rule: Rule) -> bool:
        if place.when in _AT_IMPORT_TIMES:
            return False
        if rule in (rules.THIRD_PARTY, rules.QUERY):  # One finding names the query of a statement.
            parts = ast.walk(statement_of(place.module.source, node))
            return any(
                self._queries.made_by(place, each) for each in parts if _line_of(each) == _line_of(node)
            )
        if rule in (rules.CLOCK, rules.ENVIRONMENT) and self._harmless.is_only_logged(place, node):
            return True
        return self._harmless.is_unused_fallback(place, node)

    def _likely_mistakes(self, place: Place, node: ast.AST) -> Iterator[tuple[str, Rule]]:
        if isinstance(node, ast.Call):
            yield from self._mistakes.in_call(place, node, self._origins.of(place, node.func))
            if wait := forgotten_wait(self._names, place, node):
                yield wait, rules.FORGOTTEN_WAIT
            if logger := self._guards.repeated_logger(place, node):
                yield logger, rules.REPEATED_LOG
        elif self._guards.guards_an_effect(place, node):
            yield "outlast.replaying()", rules.REPLAY_BRANCH

    def _of_origin(self, place: Place, origin: Origin, call: ast.Call | None) -> Iterator[tuple[str, Rule]]:
        if _is_inert(origin):
            return
        if call is None and place.when in (When.IMPORT, When.SETUP) and "environ" not in origin.name:
            return  # Naming a function at import is harmless. Its calls are checked where they are.
        rule = rules.rule_for(origin.name, call, is_made_here=origin.is_made_here)
        if origin.name in IMPORTERS:
            if call and call.args and isinstance(call.args[0], ast.Constant):
                return
            if call and modules_imported_by(self._names, place.module, call):
                return
            rule = rules.DYNAMIC
        if rule:
            if call or not origin.name.endswith("()"):  # Holding an object is not yet using it.
                yield _shown(origin.name), rule
        elif place.when in _AT_IMPORT_TIMES:
            return  # The hash reports the values that a library gave.
        elif (call or type(origin.value) is types.FunctionType) and self._is_unknown(place, origin):
            # With `third_party = "error"`, the project has asked to name each library that it trusts.
            doubt = "" if self._settings.third_party == "error" else doubt_about(origin.name, origin.value)
            if doubt is not None:
                yield _shown(origin.name) + (doubt and f", which {doubt},"), rules.THIRD_PARTY

    def _is_unknown(self, place: Place, origin: Origin) -> bool:
        """Whether the origin is in a library that nothing declares to be safe."""
        top = origin.name.partition(".")[0]
        return not (
            is_standard(top)
            or is_outlast(top)
            or rules.is_safe_library_name(origin.name)
            or origin.is_made_here
            or origin.is_pure
            or place.vouched
            or self._settings.trusts(origin.name.replace("()", ""))
        )

    def _defines(self, method: str) -> bool:
        """Whether a traced module defines this name, so that the call may be to the project's own."""
        return any(module.source.defines(method) for module in self._modules)


def _is_inert(origin: Origin) -> bool:
    """Constants and exception classes are harmless, whichever module they come from."""
    if origin.value is MISSING:  # A standard module that only a function imports.
        return bool(re.search(r"(Error|Exception|\.[A-Z]+_[A-Z_]+|\.PIPE|\.DEVNULL)$", origin.name))
    if is_proxy(origin.value):
        return False
    is_error = isinstance(origin.value, type) and issubclass(origin.value, BaseException)
    return is_error or isinstance(origin.value, LITERALS)


def _shown(name: str) -> str:
    return "os.environ" if name.startswith("os.environ") else name.removeprefix("builtins.")


def _severity(place: Place, rule: Rule, settings: Settings) -> Severity | None:
    when = place.when
    at_import = when in _AT_IMPORT_TIMES
    if rule in (rules.THIRD_PARTY, rules.DYNAMIC, rules.THREAD, rules.SLEEP) and at_import:
        return None
    if rule is rules.THIRD_PARTY:
        return (
            None
            if settings.third_party == "ignore"
            else "warning"
            if place.advisory
            else settings.third_party
        )
    certain = when is When.RUN or (when is When.IMPORT and rule.kind in _NEW_IN_EACH_PROCESS)
    return "error" if certain and rule not in rules.WARNINGS and not place.advisory else "warning"


def _line_of(node: ast.AST) -> int:
    if isinstance(node, ast.withitem):
        node = node.context_expr
    line: int = vars(node).get("end_lineno" if isinstance(node, ast.Attribute) else "lineno", 0)
    return line


def _is_exempt_at(code: Code, kind: str) -> bool:
    return is_exempt(code.module.source, code.node, kind)


def is_exempt(source: Source, node: ast.AST, kind: str) -> bool:
    """Whether an `outlast: ignore` comment covers the node.

    It may be on the node's line, or on the statement's first or last line, where a formatter may move it.
    """
    around = [node, *(ancestor for ancestor, _ in source.ancestors(node))]
    statement = next(each for each in around if isinstance(each, ast.stmt))
    lines = {_line_of(node), statement.lineno}
    if not hasattr(statement, "body") and not isinstance(statement, ast.Match):
        lines.add(statement.end_lineno or statement.lineno)
    exemptions = _exemptions(source.content)
    return any(not exemptions[line] or kind in exemptions[line] for line in lines & exemptions.keys())


@lru_cache(maxsize=64)
def _exemptions(content: bytes) -> dict[int, frozenset[str]]:
    """By line, the kinds of finding that its comment exempts. An empty set exempts all."""
    if b"outlast:" not in content:
        return {}
    lines = io.BytesIO(content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    comments = (token for token in tokenize.tokenize(lines.readline) if token.type == tokenize.COMMENT)
    marks = ((comment.start[0], _EXEMPTION.search(comment.string)) for comment in comments)
    return {line: frozenset(re.findall(r"[\w-]+", mark[1] or "")) for line, mark in marks if mark}
