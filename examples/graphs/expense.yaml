description: Small expenses pass at once. A person decides the others, and may ask for a receipt.
inputSchema:
  type: object
  required: [who, cents]
  properties:
    who: {type: string}
    cents: {type: integer, minimum: 1}
start: size
maxSteps: 20
nodes:
  size:
    type: switch
    cases:
      - when: ${input.cents > 5000}
        handle: large
    next: {large: approve, default: accept}
  approve:
    type: review
    subject:
      who: ${input.who}
      cents: ${input.cents}
      receipts: ${context.receipt}
    timeout: 7d
    next: {approved: accept, denied: why, timeout: reject}
  why:
    type: switch
    cases:
      - when: ${nodes.approve.reason == "needs a receipt"}
        handle: receipt
    next: {receipt: receipt, default: reject}
  receipt:
    type: signal
    signal: receipt
    timeout: 14d
    next: {default: approve, timeout: reject}
  accept:
    type: set
    value: ${input.who} gets ${input.cents} cents
    next: end
  reject:
    type: set
    value: ${input.who} gets nothing
    next: end
