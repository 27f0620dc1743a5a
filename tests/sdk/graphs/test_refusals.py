"""A document gives a graph, or a refusal that names each fault and its place."""

import copy
import json
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from outlast._code import content_hash
from outlast.graphs import GraphError, load

EVERY_NODE = Path(__file__).with_name("every_node.yaml").read_text()
ONE = "start: a\nnodes:\n  a:\n    type: set\n    next: end\n    value: "
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


def refusal(graph, document, name=None):
    with pytest.raises(GraphError) as raised:
        graph(document, name)
    return str(raised.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("type: sleep", "type: slep", "35: nodes.nap.type: 'slep' is no type of node; did you mean 'sleep'?"),
        (
            "next: hear",
            "next: here",
            "37: nodes.nap.next.default: there is no node 'here'; did you mean 'hear'?",
        ),
        ("next: stock", "next: sum", "53: nodes.stock: no path from 'count' leads here"),
        ("start: count", "start: cont", "3: start: there is no node 'cont'"),
        ("    next: hear\n", "", "34: nodes.nap.next: is required; name a node, or `end`"),
        ("denied: ask", "deny: ask", "47: nodes.ask.next.deny: this node never returns 'deny'"),
        ("    timeout: 1h\n", "", "41: nodes.hear.next.timeout: this node never returns 'timeout'"),
        ("{found: nap}", "nap", "32: nodes.pick.cases[0].handle: 'found' has no edge"),
        (
            "status == 200",
            "status ==",
            "31: nodes.pick.cases[0].when: ${nodes.fetch.status ==}: Syntax error",
        ),
        ("nodes.fetch.status", "nodes.fech.status", "there is no node 'fech'; did you mean 'fetch'?"),
        (
            "${context.hear}",
            "${inptu.x}",
            "45: nodes.ask.subject: ${inptu.x}: undeclared reference to 'inptu.x'",
        ),
        ("${context.hear}", "\"${{'a': input.?x}}\"", "optional values are not available; write has(a.b)"),
        ("${context.hear}", "\"${{'a': optional.none()}}\"", "undeclared reference to 'optional'"),
        ("${context.hear}", "${result}", "undeclared reference to 'result'"),
        ("${context.hear}", "${shout(input)}", "undeclared reference to 'shout'"),
        ("${context.hear}", "${1 + 'a'}", "no matching overload for '_+_'"),
        ("${context.hear}", "${input", "45: nodes.ask.subject: the ${ of '${input' has no closing }"),
        ("${nodes.fetch.status == 200}", "input.n > 1", "must be one expression"),
        ("${nodes.fetch.status == 200}", "${1 + 1}", "must give true or false, and gives int"),
        (
            "maxAttempts",
            "max_attempts",
            "nodes.count.retry.max_attempts: is not a field here; did you mean 'maxAtt",
        ),
        (
            "backoff: fixed",
            "backoff: linear",
            "12: nodes.count.retry.backoff: must be 'fixed' or 'exponential'",
        ),
        ("maxSteps: 50", "maxSteps: 10001", "4: maxSteps: must be less than or equal to 10000"),
        ("duration: 90s", "duration: soon", "36: nodes.nap.duration: the value 'soon' is not a duration"),
        (
            "duration: 90s",
            "until: 2030-01-01",
            "36: nodes.nap.until: '2030-01-01' is not a time with its zone",
        ),
        ("    duration: 90s\n", "", "34: nodes.nap: needs either `duration` or `until`"),
        ("signal: go", "signal: true", "40: nodes.hear.signal: must be text; quote it"),
        ("  sum:", "  sum-up:", "57: nodes['sum-up']: a node's name is"),
        ("graphs:double", "graphs:duble", "has no activity 'duble'; did you mean 'double'?"),
        ("graphs:double", "graphs:weekday", "tests.support.graphs:weekday needs @outlast.activity"),
        ("tests.support.graphs:double", "absent:double", "9: nodes.count.activity: absent does not import"),
        ("      n: ", "      m: ", "nodes.count.with.n: is required by double"),
        ("      n: ", "      m: ", "11: nodes.count.with.m: double has no such parameter"),
        ("${size(context.count) + input.n}", "many", "11: nodes.count.with.n: does not fit double"),
        ("2030-01-01", "today", "51: nodes.day.input: does not fit weekday: input.day"),
        ("{type: object}", "{type: thing}", "2: inputSchema.type: is not a JSON Schema"),
        ("{type: object}", "{$ref: 'other.json'}", "2: inputSchema: is not a JSON Schema"),
        ("X-Run", "X Run", "22: nodes.fetch.headers['X Run']: is not the name of an HTTP header"),
        ("    query:", "    text: hi\n    query:", "16: nodes.fetch: may have one body"),
        ("url: /items/", "url: items", "20: nodes.fetch.url: must begin with /"),
        ("    baseUrlEnv: SHOP_URL\n", "", "19: nodes.fetch.url: must begin with http://"),
        ("baseUrlEnv: SHOP_URL\n    url: /items/", "url: http://localhost", "may not choose the host"),
        ("baseUrlEnv: SHOP_URL\n    url: /items/", "url: ", "may not choose the host"),
    ],
)
def test_a_mistake_is_refused_with_its_place(graph, old, new, message):
    assert EVERY_NODE.count(old) == 1
    assert message in refusal(graph, EVERY_NODE.replace(old, new))


def test_every_fault_is_reported_in_the_files_order(graph):
    text = EVERY_NODE.replace("type: sleep", "type: nap").replace("next: pick", "next: none")
    assert re.findall(r"(?m)^flow.yaml:\d+", refusal(graph, text)) == ["flow.yaml:27", "flow.yaml:35"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("f.yaml", "", "f.yaml: a graph is a map with `start` and `nodes`"),
        ("f.yaml", "apiVersion: outlast.dev/v1alpha1", "holds only what is under its spec.graph"),
        ("f.yaml", ONE + "1\n    value: 2", "f.yaml:7: nodes.a.value: is given twice"),
        ("f.json", '{"nodes": {"a": 1, "a": 2}}', "f.json: nodes.a: is given twice"),
        ("f.json", '{\n"start": "a",,\n}', "f.json:2: is not JSON"),
        ("f.json", '{"start": NaN}', "start: is not a finite number"),
        ("f.json", '{"start": "\\ud800"}', "start: holds half of a surrogate pair"),
        ("f.json", '{"start": 1%s}' % ("0" * 5000), "start: is not a finite number"),
        ("f.json", "[" * 100_000, "nested more than 50 levels"),
        ("f.yaml", ONE + "{x: ${input}}", "put text that holds ${...} in quotes"),
        ("f.yaml", ONE + "${input ? 1 : 2}", "f.yaml:6: is not YAML"),
        ("f.yaml", ONE + "1\n---\nstart: b", "f.yaml:7: is not YAML: expected a single document"),
        ("f.yaml", ONE + "!!python/name:len ''", "f.yaml:6: nodes.a.value: the YAML tag"),
        ("f.yaml", ONE + "&loop [*loop]", "or contains itself"),
        ("f.yaml", ONE + "{<<: {a: 1}}", "merge keys (<<) are not read"),
        ("f.yaml", ONE + "\x07", "f.yaml:6: is not YAML: it holds the control character '\\x07'"),
        ("f.yaml", BOMB, "more than 100,000 values, counting each use of an alias"),
        ("f.yaml", f"a: &a {'x' * 9000}\nb: [{'*a,' * 200}]", "counting each use of an alias"),
        ("f.yaml", "#" * (1024 * 1024 + 1), "is over the limit of 1,048,576 bytes"),
        ("f.yaml", (ONE + "café").encode("cp1252"), "f.yaml:6: is neither UTF-8 nor UTF-16"),
        ("f.txt", ONE, "must end in .yaml, .yml or .json"),
        ("a\tb.yaml", ONE + "1", "name: is required"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_a_bad_file_is_refused(graph, name, content, message):
    assert message in refusal(graph, content, name)


def test_a_missing_file_is_refused():
    with pytest.raises(GraphError, match=r"absent\.yaml: cannot be read: No such file"):
        load("absent.yaml")


async def test_only_what_json_calls_a_number_or_a_boolean_is_one(graph, simulation):
    value = '{on: [yes, NO, 1:30, 007, 2030-01-01, "1", !!str 2, 1e3, 2.0, 2.5, True, ~, "\\ud83d\\ude00"]}'
    expected = {"on": ["yes", "NO", "1:30", "007", "2030-01-01", "1", "2", 1000, 2, 2.5, True, None, "😀"]}
    assert repr(await simulation.run(graph(ONE + value))) == repr(expected)


def places(part, place=()):
    children = part.items() if isinstance(part, dict) else enumerate(part) if isinstance(part, list) else ()
    for key, child in children:
        yield (*place, key)
        yield from places(child, (*place, key))


DOCUMENT = yaml.safe_load(EVERY_NODE)
PLACES = list(places(DOCUMENT))
WORDS = st.sampled_from(
    sorted({str(step) for place in PLACES for step in place} | {"end", "set", "until", ""})
)
PIECES = st.sampled_from([*"${}'\"\\.?([])1+ \n\0é", "${", "input", "nodes.", ".map(x,", "http://", "//"])
TEXTS = WORDS | st.lists(PIECES, max_size=8).map("".join) | st.text(max_size=5)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXTS | TEXTS.map("${{{}}}".format),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=4,
)
SOME = settings(deadline=None, database=None, suppress_health_check=list(HealthCheck))


def assert_a_graph_or_a_placed_refusal(graph, document, place):
    try:
        assert len(content_hash(graph(document))) == 64
    except GraphError as error:
        assert re.match(place, str(error)), error
        assert str(error).encode()


@settings(SOME, max_examples=80)
@given(st.sampled_from(PLACES), st.sampled_from(["replace", "remove", "rename", "add"]), TEXTS, VALUES)
def test_any_edit_to_the_data_gives_a_graph_or_a_refusal_with_a_path(graph, place, edit, key, value):
    holder = document = copy.deepcopy(DOCUMENT)
    for step in place[:-1]:
        holder = holder[step]
    if edit == "remove":
        del holder[place[-1]]
    elif edit == "replace" or isinstance(holder, list):
        holder[place[-1]] = value
    else:
        holder[key] = holder.pop(place[-1]) if edit == "rename" else value
    assert_a_graph_or_a_placed_refusal(graph, json.loads(json.dumps(document)), r"flow\.json: [\w\[].*: \S")


@settings(SOME, max_examples=40)
@given(st.integers(0, len(EVERY_NODE)), st.integers(0, 20), st.text("&*!:-[]{}|>'\"\\#%?\t\n U1", max_size=4))
def test_any_edit_to_the_text_gives_a_graph_or_a_refusal_with_a_line(graph, start, length, inserted):
    text = EVERY_NODE[:start] + inserted + EVERY_NODE[start + length :]
    assert_a_graph_or_a_placed_refusal(graph, text.encode(), r"flow\.yaml:\d+: \S")
