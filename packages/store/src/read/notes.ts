import { fromHex, toHex, type Word } from "#merkle/bytes";
import { committedNote } from "../answers/notes.ts";
import type { Piece } from "../answers/wire.ts";
import { blockAt, lastPositionOf } from "../format/positions.ts";
import type { ChainView } from "./chain-view.ts";
import { checkCommitted } from "./query.ts";
import { SMALL_ANSWER_BYTES } from "./sync-index.ts";

/** An ID can be created again and again. Past this many rows the later ones are left out, each ID's first never. */
const MAX_ROWS_PER_ID = 4;

const NOTES_BY_ID = `select last, found.* from commits left join (
  select k.value id, b.pos, iif(b.body is null, null, hex(b.body)) body, b.offset, b.length, hex(n.record) record
  from json_each(?1) k
  cross join note_bodies b on b.rowid in
    (select rowid from note_bodies where id = unhex(k.value) and pos <= ?2 order by pos limit ${MAX_ROWS_PER_ID})
  cross join notes n on n.key = b.tag and n.pos = b.pos) found`;

type NoteRow = [
  last: number,
  id: string,
  pos: number,
  body: string | null,
  offset: number,
  length: number,
  record: string,
];

const SCRIPT = "select last, (select hex(script) from scripts where root = unhex(?1) and block <= ?2) from commits";

/** A CommittedNote field for each note found, and whether every ID was. One query, and a read for each large note. */
export async function readNotes(
  view: ChainView,
  ids: readonly Word[],
): Promise<{ fields: Piece[]; complete: boolean }> {
  const wanted = new Set(ids.map((id) => toHex(id)));
  if (wanted.size === 0) return { fields: [], complete: true };
  await view.reader.hold(SMALL_ANSWER_BYTES);
  const result = await view.query<NoteRow>(NOTES_BY_ID, JSON.stringify([...wanted]), lastPositionOf(view.tip));
  checkCommitted(result[0]?.[0], view.tip);
  // A large note is returned once, so that an answer is at most 100 notes of the largest size.
  const rows = result.filter(([, id, , body]) => id !== null && (wanted.delete(id) || body !== null));
  await view.reader.hold(rows.reduce((sum, row) => sum + row[5], 0));

  const fields = rows.map(async ([, , pos, body, offset, length, record]) => {
    const note = body === null ? await view.bodyRange(blockAt(pos), { offset, length }) : fromHex(body);
    return committedNote({ body: note, record: fromHex(record) });
  });
  return { fields: await Promise.all(fields), complete: wanted.size === 0 };
}

/** The NoteScript message first seen with this root. */
export async function readScript(view: ChainView, root: Word): Promise<Uint8Array | undefined> {
  await view.reader.hold(SMALL_ANSWER_BYTES);
  const [row] = await view.query<[number, string | null]>(SCRIPT, toHex(root), view.tip);
  checkCommitted(row?.[0], view.tip);
  return row[1] === null ? undefined : fromHex(row[1]);
}
