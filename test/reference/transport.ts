// The real miden-note-transport, on loopback and with an empty store.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fromBinary } from "@bufbuild/protobuf";
import { type Client, createClient } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-web";
import { NoteTransportService, SendNoteWithProofRequestSchema } from "#protocol/messages";
import { Cleanup } from "#system";
import { freeUrl, run, startServer, temporaryFolder } from "./programs.ts";

export interface RealTransport {
  /** For gRPC and gRPC-Web. */
  url: string;
  client: Client<typeof NoteTransportService>;
  /** Posts the notes in these files, each an encoded SendNoteWithProofRequest, as their payers' wallets would. */
  post(...files: (string | URL)[]): Promise<void>;
  close(): Promise<void>;
}

const START_MS = 60_000;
const POLL_MS = 50;
const MAX_STORAGE_BYTES = 1e9;

/** It checks each note that is posted against the native gRPC endpoint at `nodeUrl`. Resolves once it answers. */
export async function startTransport(nodeUrl: string): Promise<RealTransport> {
  const cleanup = new Cleanup();
  try {
    const cwd = cleanup.add(await temporaryFolder()).path;
    const store = ["--data-directory", "."];
    await run("miden-note-transport", ["bootstrap", ...store], { cwd });
    const { origin: url, host } = await freeUrl();
    const args = [...store, "--rpc-url", nodeUrl, "--listen", host, "--max-storage-bytes", String(MAX_STORAGE_BYTES)];
    const { checkRunning } = cleanup.add(startServer("miden-note-transport", ["start", ...args], cwd));

    const client = createClient(NoteTransportService, createGrpcWebTransport({ baseUrl: url }));
    const deadline = Date.now() + START_MS;
    while (!(await client.fetchNotes({}).catch(() => undefined))) {
      checkRunning();
      if (Date.now() > deadline) throw new Error(`miden-note-transport does not answer at ${url}`);
      await sleep(POLL_MS);
    }
    const post = async (...files: (string | URL)[]) => {
      for (const file of files) {
        await client.sendNoteWithProof(fromBinary(SendNoteWithProofRequestSchema, readFileSync(file)));
      }
    };
    return { url, client, post, close: () => cleanup.close() };
  } catch (error) {
    await cleanup.close();
    throw error;
  }
}
