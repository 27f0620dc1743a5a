// A payload to start typing from, made from a JSON Schema.

const DEPTH = 6;
const BLANKS = { string: "", integer: 0, number: 0, boolean: false, array: [] };

function example(schema, root, depth) {
  if (depth > DEPTH || typeof schema !== "object" || !schema) return null;
  const inner = (part) => example(part, root, depth + 1);
  if (schema.$ref) return inner(root.$defs?.[schema.$ref.split("/").at(-1)]);
  if ("const" in schema) return schema.const;
  if (schema.enum) return schema.enum[0];
  if (schema.anyOf ?? schema.oneOf) return inner((schema.anyOf ?? schema.oneOf)[0]);
  if (schema.type !== "object") return BLANKS[schema.type] ?? null;
  return Object.fromEntries((schema.required ?? []).map((name) => [name, inner(schema.properties?.[name])]));
}

/** Example JSON with the schema's required fields, or "" if the schema allows anything. */
export function exampleText(schema) {
  const value = example(schema, schema, 0);
  return value === null ? "" : JSON.stringify(value, null, 2);
}

/** Gives a function that puts an example in `area`, unless the person has typed there. */
export function suggester(area) {
  let suggested = "";
  return (schema) => {
    if (area.value === suggested) area.value = suggested = exampleText(schema);
  };
}
