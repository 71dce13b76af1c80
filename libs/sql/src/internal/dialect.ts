// What differs between SQLite and PostgreSQL in a statement that takes a whole batch as one JSON array of arrays.

/** A row, or an item of a batch. */
export type Values = ReadonlyArray<unknown>

/** The pieces that statements are made of, for one database. */
export const dialectOf = (isPostgres: boolean) => {
  const param = (index: number, type: string): string => (isPostgres ? `$${index}::${type}` : "?")
  // `source` has one row for each item of the batch. `text` and `number` select an item's value by its index.
  const source = isPostgres ? "jsonb_array_elements($1::text::jsonb) AS item(value)" : "json_each(?) AS item"
  const text = (index: number): string => `(item.value->>${index})`
  const number = (index: number): string => `CAST(${text(index)} AS BIGINT)`
  return { param, source, text, number }
}
