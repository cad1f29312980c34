// Importing the instrument list: the file, a preview of how it is read, and the user's corrections.

import { readFile, send, withQuery } from "../base/api.js";
import { setChildren, h } from "../base/dom.js";
import { NO_VALUE, capitalize, formatValue, pluralize } from "../base/format.js";
import { button, notify } from "./controls.js";
import { confirmDialog } from "./dialog.js";
import { field, form } from "./form.js";
import { errorLine, progress, smallText, table, warning } from "./layout.js";
import { longTable } from "./long-table.js";

/** @import { Child } from "../base/dom.js" */

const FIRST_ROWS = 10;

/** @type {[string, string][]} */
const COLUMNS = [
  ["", "Other text"],
  ["tag", "Tag"],
  ["service", "Service"],
  ["descriptor", "Descriptor"],
  ["area", "Area"],
  ["plant_unit", "Process unit"],
  ["range", "Range, both ends"],
  ["lower", "Lower range value"],
  ["upper", "Upper range value"],
  ["range_unit", "Unit of the range"],
  ["damping", "Damping"],
  ["channel", "Channel"],
  ["poll_address", "Poll address"],
  ["multiplexer", "Multiplexer"],
  ["multiplexer_loop", "Multiplexer loop"],
  ["serial_number", "Serial number"],
  ["criticality", "Criticality"],
  ["calibration_interval_days", "Calibration interval, days"],
  ["calibration_interval_months", "Calibration interval, months"],
  ["calibration_interval_years", "Calibration interval, years"],
  ["notes", "Notes"],
];

/** @type {[string, string][]} */
const ENCODINGS = [
  ["", "Unicode or Western European"],
  ["windows-1250", "Central European"],
  ["windows-1251", "Cyrillic"],
  ["windows-1253", "Greek"],
  ["windows-1254", "Turkish"],
  ["windows-1255", "Hebrew"],
  ["windows-1256", "Arabic"],
  ["windows-1257", "Baltic"],
  ["windows-1258", "Vietnamese"],
  ["windows-874", "Thai"],
  ["gbk", "Chinese, simplified"],
  ["big5", "Chinese, traditional"],
  ["shift_jis", "Japanese"],
  ["euc-kr", "Korean"],
];

/** What the user has corrected.
 * @typedef {{sheets?: string[], columns: Record<string, string | null>, units: Record<string, string>}} Choices */
/** @typedef {(change: Partial<Choices>) => void} Choose */

/** @param {string} label @param {[string, string][]} options @param {string} value @param {(value: string) => void} onchange */
function select(label, options, value, onchange) {
  const items = options.map(([value, text]) => h("option", { value }, text));
  const element = h("select", { "aria-label": label, onchange: () => onchange(element.value) }, items);
  element.value = value;
  return element;
}

/** @param {{sheet?: string | null, row: number | null}} place */
const whereabouts = ({ sheet, row }) => [row ?? (sheet ? "Sheet" : "File"), sheet && smallText(sheet)];

/** @param {string} title @param {Child} content */
const section = (title, content) => [h("h3", "", title), content].flat(2);

/** @param {ListImport} read @param {Choose} choose */
function sheetTable({ sheets }, choose) {
  const boxes = sheets.map(({ name, skipped }) =>
    h("input", { type: "checkbox", checked: !skipped, "aria-label": `Read the sheet ${name}`, onchange }),
  );
  function onchange() {
    choose({ sheets: sheets.filter((_, at) => boxes[at].checked).map(({ name }) => name) });
  }
  const rows = sheets.map(({ name, skipped }, at) => [
    h("label", "tick", boxes[at], name),
    skipped ? `Not read: ${skipped}` : "Read",
  ]);
  return section("Sheets", table(["Sheet", "State"], rows));
}

/** @param {ListImport} read @param {Choices} choices @param {Choose} choose */
function columnTable({ columns }, choices, choose) {
  const keyOf = (/** @type {ListColumn} */ { sheet, letter }) => (sheet ? `${sheet}!${letter}` : letter);
  const rows = columns.map((column) => {
    const { sheet, letter, heading, read_as, examples } = column;
    /** @param {string} chosen */
    function onchange(chosen) {
      // The column that had this meaning gives it up.
      const rivals = columns.filter((other) => other.sheet === sheet && other.read_as === chosen && chosen !== "notes");
      const released = Object.fromEntries(rivals.map((other) => [keyOf(other), null]));
      choose({ columns: { ...choices.columns, ...released, [keyOf(column)]: chosen || null } });
    }
    return [
      [heading, smallText(sheet ? `${sheet}, column ${letter}` : `Column ${letter}`)],
      select(`Take ${heading} (${keyOf(column)}) for`, COLUMNS, read_as ?? "", onchange),
      examples.join(" · ") || NO_VALUE,
    ];
  });
  return section("Columns", table(["Heading", "Taken for", "First cells"], rows));
}

/** @param {ListUnit[]} units @param {Choices} choices @param {Choose} choose */
function unitTable(units, choices, choose) {
  const rows = units.map(({ written, choices: symbols, rows }) => {
    /** @param {string} symbol */
    function onchange(symbol) {
      const others = Object.entries(choices.units).filter(([spelling]) => spelling !== written);
      choose({ units: Object.fromEntries(symbol ? [...others, [written, symbol]] : others) });
    }
    const label = `Take ${written} for`;
    const value = choices.units[written] ?? "";
    const input = h("input", { "aria-label": label, value, onchange: () => onchange(input.value.trim()) });
    const options = symbols.map((symbol) => /** @type {[string, string]} */ ([symbol, symbol]));
    const control = symbols.length
      ? select(label, [["", "Whichever the instrument has"], ...options], value, onchange)
      : [input, smallText("Not a known unit. Give its usual symbol, or its ranges are not written.")];
    return [written, symbols.length === 1 ? symbols[0] : control, rows];
  });
  return section("Units", table(["In the file", "Taken for", "Rows#"], rows));
}

/** @param {ListEntry} entry */
function entryCells({ tag, service, area, range, damping, channel, poll_address, multiplexer_loop, serial_number }) {
  const place = [
    channel,
    poll_address != null && `poll address ${poll_address}`,
    multiplexer_loop && `loop ${multiplexer_loop}`,
    serial_number && `serial number ${serial_number}`,
  ];
  return [
    [h("span", "tag", tag), service && smallText(service)],
    formatValue(area),
    formatValue(range),
    damping == null ? NO_VALUE : `${damping} s`,
    place.filter(Boolean).join(", ") || NO_VALUE,
  ];
}

/** @param {ListImport} read @param {Choices} choices @param {Choose} choose */
function previewOf(read, choices, choose) {
  const { items, errors, warnings, left_out, near_matches, sheets, units, columns } = read;
  const message = (/** @type {RowMessage} */ entry) => [whereabouts(entry), capitalize(entry.cause)];
  const leftOut = (/** @type {LeftOutRow} */ entry) => [whereabouts(entry), entry.text, capitalize(entry.cause)];
  const near = (/** @type {NearMatch} */ { tag, device_tag }) => [tag, device_tag];
  return [
    errors.length > 0 && section("Errors", longTable(["Row", "What is wrong"], errors, message, FIRST_ROWS)),
    sheets.length > 1 && sheetTable(read, choose),
    columns.length > 0 && columnTable(read, choices, choose),
    units.length > 0 && unitTable(units, choices, choose),
    left_out.length > 0 && section("Rows left out", longTable(["Row", "Text", "Why"], left_out, leftOut, FIRST_ROWS)),
    warnings.length > 0 && section("To check", longTable(["Row", "Remark"], warnings, message, FIRST_ROWS)),
    near_matches.length > 0 &&
      section(
        "Tags spelt differently",
        longTable(["In the file", "In the instrument"], near_matches, near, FIRST_ROWS),
      ),
    items.length > 0 &&
      section("Instruments", longTable(["Tag", "Area", "Range", "Damping", "Place"], items, entryCells, FIRST_ROWS)),
  ];
}

/** What the user must agree to before the list is replaced, if anything. @param {ListImport} read */
function question({ items, errors, replaces }) {
  if (!items.length)
    return {
      title: "Empty the list?",
      label: "Empty it",
      body: warning(`The file has no instruments. The present list has ${pluralize(replaces, "instrument")}.`),
    };
  if (!errors.length) return null;
  return {
    title: `Import in spite of ${pluralize(errors.length, "error")}?`,
    label: "Import the rest",
    body: warning("The rows with errors are left out of the list."),
  };
}

/** The form for a file, and its preview. @param {() => unknown} onImported */
export function listImport(onImported) {
  const shown = h("div", "preview");
  const fields = [
    field("file", "Workbook or CSV file", {
      type: "file",
      required: true,
      hint: "As the plant keeps it. Only a column of tags is needed.",
      attributes: { accept: ".xlsx,.xlsm,.xlsb,.xls,.ods,.csv,.tsv,.txt" },
    }),
    field("decimal", "Decimal mark", {
      options: [
        ["", "As the file shows"],
        ["point", "Point"],
        ["comma", "Comma"],
      ],
    }),
    field("encoding", "Text encoding", { options: ENCODINGS }),
  ];
  // Counts previews, so that one which is out of date is neither shown nor imported.
  let latest = 0;
  function discard() {
    latest++;
    setChildren(shown);
  }
  fields.forEach(({ input }) => input.addEventListener("change", discard));

  const entry = form(
    { fields, label: "Preview", working: "Reading the file…", role: "engineer" },
    async ({ file, decimal, encoding }) => {
      discard();
      const content = await readFile(file);
      /** @param {Choices} choices @param {Record<string, boolean>} flags @returns {Promise<ListImport>} */
      function put(choices, flags) {
        const [sheets, columns, units] = [choices.sheets, choices.columns, choices.units].map((it) =>
          JSON.stringify(it),
        );
        const query = { decimal, encoding, sheets, columns, units, skip_errors: true, ...flags };
        return send("PUT", withQuery("instrument-list", query), content);
      }

      /** @param {Choices} choices */
      async function preview(choices) {
        const own = ++latest;
        const read = await put(choices, { preview: true });
        if (own !== latest) return;
        const [error, setError] = errorLine();
        const status = h("span");
        /** @type {Choose} */
        function choose(change) {
          choices = { ...choices, ...change };
          start.hidden = true;
          setChildren(status, progress("Reading the file…"));
          preview(choices).catch((problem) => {
            setChildren(status);
            setError(problem);
            error.scrollIntoView({ block: "nearest" });
          });
        }
        const start = button("Import", { kind: "primary", role: "engineer" }, async () => {
          const replace = () => put(choices, { allow_empty: !read.items.length });
          const asked = question(read);
          if (!(await (asked ? confirmDialog(asked, replace) : replace()))) return;
          discard();
          notify("The list is imported.");
          await onImported();
        });
        const summary = [
          `${pluralize(read.items.length, "instrument")}, ${pluralize(read.left_out.length, "row")} left out`,
          read.errors.length > 0 && `, ${pluralize(read.errors.length, "error")}`,
          read.replaces > 0 ? `. This replaces the list of ${pluralize(read.replaces, "instrument")}.` : ".",
        ];
        const focused = document.activeElement?.ariaLabel;
        const foot = h("div", "actions", start, status, h("span", "", summary));
        setChildren(shown, ...previewOf(read, choices, choose), error, foot);
        [...shown.querySelectorAll("select, input")]
          .filter((control) => control instanceof HTMLElement)
          .find((control) => focused && control.ariaLabel === focused)
          ?.focus();
      }
      await preview({ columns: {}, units: {} });
    },
  );
  return [entry, shown];
}
