import type { NoteInclusionProof, SendNoteWithProofRequest } from "#protocol/messages";
import { readNote } from "#protocol/note";
import { ClientError, typed } from "../errors.ts";
import { mistake } from "../input.ts";
import { decodeNote } from "../reads/notes.ts";
import { decode, encode } from "../rpc/codec.ts";
import { type Endpoint, retrying } from "../rpc/http.ts";
import { Rpc } from "../rpc/rpc.ts";
import type { State } from "../state.ts";
import { TRANSPORT_SERVICE } from "./fetch.ts";

/** Posts a note to the first of `transports` that takes it. Posting it again changes nothing, so failures are retried. */
export async function postNote(
  transports: readonly Endpoint[],
  signal: AbortSignal | undefined,
  { notes }: State,
  id: string,
): Promise<void> {
  const { note, proof } = notes.get(id) ?? {};
  if (!note?.details || !proof) {
    throw new ClientError("not-found", `to post note ${id}, track it with its details and sync until it is on chain`);
  }
  if (note.isPublic) throw mistake(`note ${id} is public, and the transport takes only private notes`);

  const whole = decodeNote(note.details.encoded);
  const { detailsCommitment, attachmentsCommitment } = readNote(whole, "note").header;
  const metadata = {
    ...whole.metadata,
    $typeName: undefined,
    attachmentSchemes: [0, 1, 2, 3].map((i) => whole.noteAttachments?.attachments[i]?.scheme ?? 0),
    attachmentsCommitment: { encoded: attachmentsCommitment },
  };
  const request = encode<SendNoteWithProofRequest>("miden.note_transport.v1.SendNoteWithProofRequest", {
    note: { header: { metadata, detailsCommitment: { encoded: detailsCommitment } }, details: whole.noteDetails },
    inclusionProof: decode<NoteInclusionProof>("note.NoteInclusionProof", proof),
  });

  let failure: unknown = mistake("this client was told to use no note transport");
  for (const endpoint of transports) {
    try {
      await retrying(() => new Rpc(endpoint, signal).post(TRANSPORT_SERVICE, "SendNoteWithProof", request), signal);
      return;
    } catch (error) {
      failure = error;
    }
  }
  throw typed(failure);
}
