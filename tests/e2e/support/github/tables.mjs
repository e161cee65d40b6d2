/** Short ways to write long lists of names. */

export const words = (text) => new Set(text.trim().split(/\s+/));

/** From `Type: one two` come `Type.one` and `Type.two`. A type with no fields stands for itself. */
export function table(text) {
  const rows = text.trim().split(/\s+(?=\S+:(?:\s|$))/);
  return rows.flatMap((row) => {
    const [head, ...fields] = row.split(/\s+/);
    const type = head.slice(0, -1);
    return fields.length > 0 ? fields.map((field) => `${type}.${field}`) : [type];
  });
}
