// Reads each file that a line of standard input names: Parquet with DuckDB, and Arrow with Apache's
// library. Prints a line of JSON with its names, types, number of batches and columns.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";

const require = createRequire(`${process.cwd()}/`);
const arrow = require("apache-arrow");
const { DuckDBInstance } = require("@duckdb/node-api");
const instance = await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false" });
const connection = await instance.connect();

// JSON has no bytes, large integers or infinities. Times are in milliseconds.
function plain(cell) {
  if (cell instanceof Uint8Array) return { hex: Buffer.from(cell).toString("hex") };
  if (cell instanceof Date) return { integer: String(cell.getTime()) };
  if (typeof cell === "bigint") return { integer: String(cell) };
  return typeof cell === "number" ? { real: String(cell) } : cell;
}

async function readParquet(path, first) {
  const heading = await connection.runAndReadAll("FROM read_parquet($1) LIMIT 0", [path]);
  const wanted = heading.columnNames().slice(0, first ?? undefined).map((_, i) => `#${i + 1}`);
  const result = await connection.runAndReadAll(`SELECT ${wanted} FROM read_parquet($1)`, [path]);
  const groups = "SELECT num_row_groups FROM parquet_file_metadata($1)";
  const columns = result.getColumnsJS();
  return {
    names: heading.columnNames(),
    types: heading.columnTypes().map(String),
    batches: Number((await connection.runAndReadAll(groups, [path])).getRows()[0][0]),
    columns: wanted.map((_, i) => (columns[i] ?? []).map(plain)),
  };
}

// Apache's library would round nanoseconds to a double of milliseconds.
function cellsOf(column) {
  const hasNanoseconds = column.type.unit === arrow.TimeUnit.NANOSECOND;
  return hasNanoseconds ? column.data.flatMap((batch) => [...batch.values]) : [...column];
}

function readArrow(path) {
  const reader = arrow.RecordBatchReader.from(readFileSync(path));
  if (reader.isFile() !== path.endsWith(".arrow")) throw new Error("the wrong kind of Arrow");
  const table = new arrow.Table(reader.readAll());
  return {
    names: table.schema.fields.map((field) => field.name),
    types: table.schema.fields.map((field) => String(field.type)),
    batches: table.batches.length,
    columns: table.schema.fields.map((_, i) => cellsOf(table.getChildAt(i)).map(plain)),
  };
}

for await (const line of createInterface({ input: process.stdin })) {
  const [path, first] = JSON.parse(line);
  try {
    const file = path.endsWith(".parquet") ? await readParquet(path, first) : readArrow(path);
    console.log(JSON.stringify(file));
  } catch (error) {
    console.log(JSON.stringify({ error: String(error) }));
  }
}
