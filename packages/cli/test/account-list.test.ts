import { truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { temporaryFolder } from "#test/support/command.ts";
import { PAYMENTS } from "#test/support/mock-transport.ts";
import { loadAccountList, parseAccountList } from "../src/payments/account-list.ts";

const { payer: a, payee } = PAYMENTS;
/** The payee's. */
const b = "mcst1apztjhs99guh5stpef4vm0hvsce0xhfp";
const read = (content: string | Buffer) => parseAccountList(Buffer.from(content), "list.csv");
const utf16 = (text: string) => Buffer.from(text, "utf16le");

test.each<[string, string | Buffer, number?]>([
  ["no final line break", `${a}\n${b}`],
  ["a header and CRLF", `Account ID\r\n${a}\r\n${b}\r\n`, 1],
  ["CR", `address\r${a}\r${b}\r`, 1],
  ["a UTF-8 mark", `\ufeff${a}\n${b}\n`],
  ["a mark before a quoted header of two lines", `\ufeff"Deposit\naccount, ""main"""\n"${a}"\n"${b}"\n`, 1],
  ["UTF-16", utf16(`\ufeff账户\r\n${a}\t\r\n${b}\t\r\n`), 1],
  ["big-endian UTF-16", utf16(`\ufeff${a}\n${b}`).swap16()],
  ["UTF-16 without a mark", utf16(`${a}\n${b}`)],
  ["a header in Windows-1252", Buffer.from(`Empfänger\n${a}\n${b}`, "latin1"), 1],
  ["empty rows and trailing separators", `\n,,\nColumn1,,\n${a},,\n"";\n \u00a0\n${b};;\n\n`, 3],
  ["an empty first column and spaces", `, ${a} \n,\u00a0${b}\u200b\n`],
  ["Excel's sep line", `sep=;\nid;\n${a};\n${b};`, 1],
  ["cells that are marked as text", `'${a}\n"=""${b}"""`],
  ["duplicates in other spellings", `${a.slice(2).toUpperCase()}\n${payee}\n${a}\n${b}\n${b}`],
])("a list is read with %s", (_, content, headerRow) => {
  expect(read(content)).toEqual({ accounts: [a, b], headerRow });
});

test("no slip of one character in the first row passes for a header", () => {
  for (const text of [a, a.slice(2), b]) {
    for (let i = 0; i < text.length; i++) {
      const [before, after] = [text.slice(0, i), text.slice(i + 1)];
      const slips = [`${before}${after}`, `${before}!${after}`, `${before}o${after}`, `${before}o,${after}`];
      for (const slip of i < 6 ? slips : [...slips, before]) {
        expect(() => read(`${slip}\n${payee}`), slip).toThrow(/^Row 1 of list.csv /);
      }
    }
  }
});

test.each<[string | Buffer, RegExp]>([
  [`id\r\n\r\n${a}\r\n${b}x\r\n`, /^Row 4 of list.csv is not an account of Miden 0.18, .* No account was added\.$/],
  [`"two\nlines"\n${a}\ntotal`, /^Row 3 .* not an account/],
  [`id\nname\n${a}`, /^Row 2 .* not an account/],
  [`#REF!\n${a}`, /^Row 1 .* not an account/],
  [`${a}\n"${b}\n${a}`, /^Row 2 .* not an account/],
  [`${a},${b}`, /^Row 1 .* several columns/],
  [`name;id\nAda;${a}`, /^Row 2 .* several columns/],
  [`7,88E+29\n${a}`, /^Row 1 .* rounded to a number/],
  [`${a}\n${"x".repeat(1001)}`, /^Row 2 .* over 1000 characters/],
  ["x,".repeat(101), /^Row 1 .* over 100 columns/],
  ["id\n\n", /^list.csv has no accounts/],
  ["", /^list.csv has no accounts/],
  ["PK\x03\x04", /^list.csv is a workbook/],
])("list %# is refused", (content, message) => {
  expect(() => read(content)).toThrow(message);
});

test("a file that is missing or too large is refused", async () => {
  const path = join(temporaryFolder(), "list.csv");
  await expect(loadAccountList(path)).rejects.toThrow("no such file");
  writeFileSync(path, a);
  truncateSync(path, 32 * 2 ** 20 + 1);
  await expect(loadAccountList(path)).rejects.toThrow("larger than 32 MiB");
});
