"""The content hash: a digest of all the code that can decide which effects a workflow asks for.

It is a reachability analysis, which starts at the workflow and follows every name that its code uses.
Where it cannot tell what is used, it over-approximates: a needless version costs little, while a missed
change reaches runs in flight. `docs/content-hash.md` has the rules. The terms, beyond those of
`outlast._code`:

- reach: all the units that a workflow depends on, directly or not. `reach` walks them.
- token: one string of a unit's canonical form. `tokenizer` makes tokens from source, `values` from live
  objects, and `canonical` defines their format.
- link: the token `unit:N`, by which one unit refers to the Nth that the walk met.
- writer: a top-level statement that may mutate a global at import, such as `STEPS.append(x)`. It is in the
  reach if that global is. `writers` finds them.
- opaque: of a live value, that its contents cannot be read. The code that made it is hashed instead.

A change that alters any token gives users' workflows new versions. Golden hashes in the tests prevent
that.
"""
