import pytest

import outlast

INPUT = {
    "n": 3,
    "half": 0.5,
    "none": None,
    "word": "héé",
    "text": "${1 + 1}",
    "rows": [[2], [1]],
    "map": dict.fromkeys("qwertyuiopasdfgh", 1),
}
KEYS = sorted(INPUT["map"])


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("${input.n}", 3),
        ("${input.n}\n", 3),
        ("${input.n} of ${input.rows}, ${input.none}, ${true}", "3 of [[2],[1]], null, true"),
        ("$${input.n}", "$3"),
        ("${'${'}HOME}", "${HOME}"),
        ("${input.text}", "${1 + 1}"),
        ("${{'a': '}', 'b': r'\\d'} // it's {\n}", {"a": "}", "b": "\\d"}),
        ({"${key}": ["${size(input.word)}", 1]}, {"${key}": [3, 1]}),
        ("${input.n == 3.0 && input.half < 1 && input.n != null}", True),
        ("${has(input.missing) ? input.missing : 'none'}", "none"),
        (
            "${[has(nodes.a), 'a' in nodes, context.a, context['a'], size(context)]}",
            [False, False, [], [], 1],
        ),
        ("${[now, now + duration('1.5s') - now, b'\\xff']}", ["2030-01-01T00:00:00Z", "1.5s", "_w=="]),
        ("${[run.id, run.workflow]}", ["run-1", "flow"]),
        ("${'A,b'.lowerAscii().split(',')}", ["a", "b"]),
        ("${input.rows.map(row, row)}", [[2], [1]]),
        ("${input.map.map(k, k)}", KEYS),
        ("${input.map . filter (k, true).map(k, '.map(')[0]}", ".map("),
        ("${input.map.filter(k, true)}", KEYS),
        ("${[input.map].map(m, m.map(k, k))}", [KEYS]),
        ("${{'e': 1, 'b': 1, 'd': 1, 'a': 1, 'c': 1, 'f': 1}.map(k, k).join()}", "abcdef"),
        ("is ${input.map}", "is {" + ",".join(f'"{key}":1' for key in KEYS) + "}"),
    ],
)
async def test_values(one_node, simulation, template, value):
    result = await simulation.run(one_node(type="set", value=template), INPUT)
    assert repr(result) == repr(value)


@pytest.mark.parametrize(
    ("expression", "input", "problem"),
    [
        ("input.missing", {}, 'Key not found in map : "missing"'),
        ("nodes.a", None, 'Key not found in map : "a"'),
        ("1 / input", 0, "divide by zero"),
        ("input * 1.5", 2, "convert one with double() or int()"),
        ("1.0 / input", 0.0, "gives inf, which JSON cannot hold"),
        ("{1: input}", 1, "keys that are not text"),
        ("{'a': type(input)}", 1, "which JSON cannot hold"),
        ("type(input)", 1, "which JSON cannot hold"),
        ("input.map(x, x)", "text", "map and filter take a list or a map, not string"),
        ("input.map(x, input.map(y, y))", list(range(200)), "10,000 times or more"),
        ("input.x", {"x": "cut\0short"}, "input holds text with a NUL character"),
        ("input", 2**70, "out of range"),
    ],
)
async def test_a_failure_names_its_place_and_cause(one_node, simulation, expression, input, problem):
    with pytest.raises(outlast.RunFailedError) as raised:
        await simulation.run(one_node(type="set", value={"x": [f"${{{expression}}}"]}), input)
    assert raised.value.type == "ExpressionError"
    assert raised.value.message.startswith(f"nodes.a.value.x[0]: ${{{expression}}}: ")
    assert problem in raised.value.message


async def test_text_that_only_spells_a_nul_is_read(one_node, simulation):
    assert await simulation.run(one_node(type="set", value="${input}"), "\\u0000") == "\\u0000"
