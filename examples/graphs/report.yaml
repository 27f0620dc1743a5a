description: Orders a report from a service, polls until it is ready, and sums it up in Python.
inputSchema:
  type: object
  required: [month]
start: order
maxSteps: 200
nodes:
  order:
    type: http
    method: POST
    baseUrlEnv: REPORTS_URL
    url: /reports
    secretHeaders: &token
      Authorization: {env: REPORTS_TOKEN, prefix: "Bearer "}
    json:
      month: ${input.month}
    retry: {maxAttempts: 8, backoff: exponential, delay: 2s}
    next: poll
  poll:
    type: http
    baseUrlEnv: REPORTS_URL
    url: /reports/${nodes.order.body.id}
    secretHeaders: *token
    retry: {maxAttempts: 3, backoff: fixed, delay: 10s}
    handle: ${result.body.state}
    next: {working: wait, ready: summarize}
  wait:
    type: sleep
    duration: 1m
    next: poll
  summarize:
    type: activity
    activity: report_steps:summarize
    with:
      sales: ${nodes.poll.body.sales}
    next: end
output:
  summary: ${nodes.summarize}
  polls: ${size(context.poll)}
