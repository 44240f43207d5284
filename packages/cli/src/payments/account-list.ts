// The file of `--accounts`: one column, as a spreadsheet saves it. An error gives a row's number and never its text,
// since a wrong file may hold secret keys.
import { ClientError } from "#client";
import { parseAddress } from "#client/internal";
import { UserError } from "#system";
import { counted, say } from "../terminal.ts";
import { readUpTo } from "./read-file.ts";

/** Enough for as many addresses as a store can follow, in UTF-16. */
const MAX_MEBIBYTES = 32;
const MAX_CELL_LENGTH = 1000;
/** Only a header can have more than one cell that is not empty. */
const MAX_CELLS = 100;

/** A cell, in quotes or not, and what ends it. Within quotes a separator or a line break is text. */
const CELL = new RegExp(
  `(?: {0,9}"((?:[^"]|""){0,${MAX_CELL_LENGTH}})" *|([^,;|\\t\\r\\n]{0,${MAX_CELL_LENGTH}}))([,;|\\t]|\\r\\n?|\\n|$)`,
  "y",
);

/** What is left of an account that was mistyped, cut short, or turned into a number or an error by a spreadsheet. */
const LIKE_AN_ACCOUNT = /0x[\da-f]|[a-z\d]{25}|^m[a-z]{1,3}1[a-z\d]|^[\da-f]{6,}$|^\d|^#[a-z]|^\P{L}*$|(\d\D*){5}/iu;

/** Each account once, as it was written. */
export async function loadAccountList(path: string): Promise<string[]> {
  const maxBytes = MAX_MEBIBYTES * 2 ** 20;
  const bytes = await readUpTo(path, maxBytes);
  if (bytes.length > maxBytes) throw new UserError(`${path} is larger than ${MAX_MEBIBYTES} MiB.`);
  const { accounts, headerRow } = parseAccountList(bytes, path);
  say(
    `Read ${counted(accounts.length, "account")} from ${path}${headerRow ? `, whose row ${headerRow} is a header` : ""}.`,
  );
  return accounts;
}

export function parseAccountList(bytes: Buffer, name: string): { accounts: string[]; headerRow?: number } {
  if (/^(504b0304|d0cf11e0)/.test(bytes.toString("hex", 0, 4))) {
    throw new UserError(`${name} is a workbook or an archive: save the column of accounts as CSV.`);
  }
  const refuse = (row: number, fault: string) => new UserError(`Row ${row} of ${name} ${fault}. No account was added.`);
  const accounts = new Map<string, string>();
  let headerRow: number | undefined;
  for (const { row, cells } of rowsOf(decode(bytes), refuse)) {
    if (accounts.size === 0 && !headerRow && !cells.some((cell) => LIKE_AN_ACCOUNT.test(cell))) {
      headerRow = row;
      continue;
    }
    const [cell] = cells;
    if (/^\d([.,]\d+)?E\+\d+$/i.test(cells.join())) {
      throw refuse(row, "has been rounded to a number by a spreadsheet: format the column as text, and fill it again");
    }
    if (cells.length > 1) throw refuse(row, "has several columns, and the file must have only that of the accounts");
    try {
      // Two addresses of one account can ask for different tags.
      const { id, tag } = parseAddress(cell, name);
      accounts.set(`${id}/${tag}`, cell);
    } catch (error) {
      if (!(error instanceof ClientError)) throw error;
      const header = accounts.size === 0 ? ", and only one row of words can come before the accounts" : "";
      throw refuse(row, `is not an account of Miden 0.18, as 30 hex digits or a bech32 address${header}`);
    }
  }
  if (accounts.size === 0) throw new UserError(`${name} has no accounts.`);
  return { accounts: [...accounts.values()], headerRow };
}

/** UTF-16 shows by its byte-order mark, or else by the zero beside an ASCII character. The decoder drops the mark. */
function decode(bytes: Buffer): string {
  const start = bytes.toString("hex", 0, 2);
  const isBigEndian = /^(feff|00..)$/.test(start);
  if (!isBigEndian && !/^(fffe|..00)$/.test(start)) return new TextDecoder().decode(bytes);
  return new TextDecoder(isBigEndian ? "utf-16be" : "utf-16le").decode(bytes);
}

/** The cells that are not empty, for each row that has any. Rows are numbered as a spreadsheet shows them. */
function* rowsOf(text: string, refuse: (row: number, fault: string) => Error) {
  // Excel reads this first line as an instruction, and not as a row.
  let offset = /^"?sep=."?(\r\n?|\n)/is.exec(text)?.[0].length ?? 0;
  let cells: string[] = [];
  for (let row = 1; ; ) {
    CELL.lastIndex = offset;
    const match = CELL.exec(text);
    if (!match) throw refuse(row, `has a cell of over ${MAX_CELL_LENGTH} characters`);
    const [whole, quoted, plain, end] = match;
    offset += whole.length;
    // `'…` and `="…"` are how people keep a spreadsheet from taking text for a number.
    const cell = (quoted ?? plain)
      .replace(/\p{Cf}/gu, "")
      .trim()
      .replace(/^'(.*?)'?$|^="+([^"]*)"+$/, "$1$2");
    if (cell !== "") cells.push(cell);
    if (cells.length > MAX_CELLS) throw refuse(row, `has over ${MAX_CELLS} columns`);
    if (/[,;|\t]/.test(end)) continue;
    if (cells.length > 0) yield { row, cells };
    if (end === "") return;
    cells = [];
    row++;
  }
}
