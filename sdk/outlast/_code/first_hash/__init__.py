"""The content hash of release 0.1.0. It runs only to recognise the runs, tokens and sources that it named.

Nothing here may change in behaviour: `tests/sdk/code/golden_hashes.json` holds it fixed. It is a
reachability analysis over source, which takes in more where it cannot tell what is used. Its terms:

- reach: all the units that a workflow depends on, directly or not. `reach` walks them.
- writer: a top-level statement that may mutate a global at import, such as `STEPS.append(x)`. It is in the
  reach if that global is. `writers` finds them.
- opaque: of a live value, that its contents cannot be read. The code that made it is hashed instead.
"""
