name: every_node
inputSchema: {type: object}
start: count
maxSteps: 50
timeout: 30d
nodes:
  count:
    type: activity
    activity: tests.support.graphs:double
    with:
      n: ${size(context.count) + input.n}
    retry: {maxAttempts: 2, backoff: fixed, delay: 5s}
    timeout: 1m
    handle: "${result < 4 ? 'again' : 'enough'}"
    next: {again: count, enough: fetch}
  fetch:
    type: http
    method: POST
    baseUrlEnv: SHOP_URL
    url: /items/${input.item}
    query: {all: true}
    headers: {X-Run: "${run.id}"}
    secretHeaders:
      Authorization: {env: SHOP_TOKEN, prefix: "Bearer "}
    json: {counts: "${context.count}"}
    acceptStatus: [404]
    next: pick
  pick:
    type: switch
    cases:
      - when: ${nodes.fetch.status == 200}
        handle: found
    next: {found: nap}
  nap:
    type: sleep
    duration: 90s
    next: hear
  hear:
    type: signal
    signal: go
    timeout: 1h
    next: {default: hear, timeout: ask}
  ask:
    type: review
    subject: ${context.hear}
    timeout: 1d
    next: {denied: ask, approved: day}
  day:
    type: child
    workflow: tests.support.graphs:weekday
    input: {day: "2030-01-01", id: 00000000-0000-0000-0000-000000000001}
    next: stock
  stock:
    type: child
    workflow: broken
    next: {error: sum}
  sum:
    type: set
    value: ${nodes.day} at ${now}, ${nodes.stock.message}
    next: end
output: {text: "${nodes.sum}", ratio: 1.5, by: "${nodes.ask.by}"}
