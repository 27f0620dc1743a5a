"""The determinism check: finds workflow code that may behave differently on replay.

`trace` walks the code that a workflow can run. For each expression, `origins` finds the library object
that it refers to, `rules` says whether that is safe, and `state` looks for writes to shared state.
`queries`, `mistakes`, `forgotten_waits` and `replay_guards` look for likely mistakes, and `blind_spots` words
what the hash could not cover. `libraries` and `harmless` rule out false alarms. `findings` turns
the results into errors and warnings. `docs/determinism.md` has the rules. The terms, beyond those of
`outlast._code`:

- trace: the syntax nodes that may run on a workflow's behalf. It is found statically, by a call graph
  walk.
- place: the context of a node in the trace: its module, the call path to it, and when it runs.
- origin: the dotted library name that an expression refers to, such as `time.time`, whatever its alias.
- rule: one way of being nondeterministic, with its message and what to use instead.
- finding: a rule that is broken at one line.
- vouched: of code, that it is reached through a function or class marked `@outlast.pure`.

Unlike the hash, the check may change from one release to the next.
"""
