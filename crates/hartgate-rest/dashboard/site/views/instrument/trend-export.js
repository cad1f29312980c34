// Saves what a trend shows as one CSV file.

import { CSV_SEPARATOR, fetchExport, get, saveFile, withQuery } from "../../base/api.js";
import { formatDateTime, timeZone } from "../../base/format.js";

/** One record, whose quoted cells may hold line breaks. */
const RECORD = /(?:"[^"]*"|[^"\r\n])+/g;
const LAST_CELL = /[,;](?:"[^"]*"|[^,;"]*)$/;

/** Adds the local time to a record, which starts with the time in UTC. A sample from before the period gets its start.
 * @param {string} record @param {string} from */
function withLocalTime(record, from) {
  const start = from.replace("T", " ").replace("Z", "");
  const own = record.slice(0, start.length);
  const utc = own < start ? start : own;
  const local = formatDateTime(`${utc.replace(" ", "T")}Z`) + utc.slice(-4);
  return utc + record.slice(start.length) + CSV_SEPARATOR + local;
}

/** Each series starts with the sample that held at `from`, as its curve does.
 * @param {string[]} paths The API paths of the series' owners. @param {string} variable
 * @param {string} from @param {string} to @param {string} name */
export async function exportTrend(paths, variable, from, to, name) {
  const lines = [];
  for (const path of paths) {
    const { items } = await get(withQuery(`${path}/history`, { variable, to: from, limit: 1 }));
    const file = await fetchExport(`${path}/history.csv`, { variable, from: items[0]?.time ?? from, to });
    // The file ends with the plant's local time, and the trend shows the browser's.
    const all = [...((await file.text()).match(RECORD) ?? [])].map((one) => one.replace(LAST_CELL, ""));
    // A point's file has one more column than an instrument's.
    const [headings, ...records] = path.startsWith("points/") ? all.map((one) => one.replace(LAST_CELL, "")) : all;
    if (!lines.length) lines.push(`\uFEFF${headings}${CSV_SEPARATOR}time_local (${timeZone()})\r\n`);
    lines.push(records.map((record) => `${withLocalTime(record, from)}\r\n`).join(""));
  }
  saveFile(new Blob(lines, { type: "text/csv" }), name);
}
