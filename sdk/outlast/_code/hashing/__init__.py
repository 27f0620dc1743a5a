"""The content hash: a digest of the code and constants that decide which effects a workflow asks for.

The application is already imported when it is hashed, so the walk follows names through live objects, and
hashes the source of the functions and classes that it finds. `docs/content-hash.md` has the rules.

`walk` starts at the workflow, and `graph` keeps the units that it meets. `tokenizer` turns source into
tokens, `reads` follows each name in it to a live value, and `values`, `functions` and `classes` turn those
into tokens. `listeners` adds those of a database model. `derivation` tells whether the source alone decides a
value, with `scanner`, `writes` and `inputs`. The terms, beyond those of `outlast._code`:

- token: one string of a unit's canonical form.
- link: the token `unit:N`, by which one unit refers to the Nth that the walk met.
- path: the attributes and keys that code reads from a name, as in `settings.limits["eu"]`.
- mention: the use of an attribute name on an object whose class is unknown.
- offer: a part of a unit, such as a method, that joins the hash only if reached code mentions it.
- derivation: the expressions and statements that gave a value its contents, at import.
- input: something other than source that a derivation reads, such as a variable of the environment.
- blind spot: something that the workflow reaches and the hash cannot cover. The check reports it.

A change that alters any token gives users' workflows new versions. Golden hashes in the tests prevent that.
"""
