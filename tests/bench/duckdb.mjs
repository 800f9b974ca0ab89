// Runs the SQL on each line of standard input in the database named by the argument, and prints
// the seconds that it took and the peak resident memory in bytes.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";

const { DuckDBInstance } = createRequire(`${process.cwd()}/`)("@duckdb/node-api");
const instance = await DuckDBInstance.create(process.argv[2], {
  threads: "2",
  autoinstall_known_extensions: "false",
});
const connection = await instance.connect();
for await (const sql of createInterface({ input: process.stdin })) {
  const start = performance.now();
  await connection.run(sql);
  const seconds = (performance.now() - start) / 1000;
  // Unlike maxRSS, this does not start at the size of the parent process.
  const [, peakKb] = readFileSync("/proc/self/status", "utf8").match(/VmHWM:\s*(\d+)/);
  console.log(seconds, peakKb * 1024);
}
