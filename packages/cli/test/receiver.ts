import { createHmac } from "node:crypto";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { vi } from "vitest";
import { listen } from "#system";
import { closeAfterTest } from "#test/support/command.ts";

/** That of the test vector in the libraries of Standard Webhooks. */
export const SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

export interface Post {
  path?: string;
  headers: IncomingHttpHeaders;
  body: string;
  seq: number;
  isSigned: boolean;
}

/** A webhook's receiver on loopback. It takes everything until a test replaces `answer`. */
export async function startReceiver() {
  const server = createServer(async (request, response) => {
    const { url: path, headers } = request;
    const body = await text(request);
    const mac = createHmac("sha256", Buffer.from(SECRET.slice(6), "base64"))
      .update([headers["webhook-id"], headers["webhook-timestamp"], body].join("."))
      .digest("base64");
    const isSigned = headers["webhook-signature"] === `v1,${mac}`;
    const post = { path, headers, body, seq: JSON.parse(body).seq, isSigned };
    receiver.posts.push(post);
    receiver.answer(response, post);
  });
  const receiver = {
    url: closeAfterTest(await listen(server, {})).url,
    posts: [] as Post[],
    answer: (response: ServerResponse, _: Post): unknown => response.writeHead(204).end(),
    /** The numbers that have been posted since the last call. */
    take: (): number[] => receiver.posts.splice(0).map(({ seq }) => seq),
    got: (seq: number): Promise<unknown> =>
      vi.waitUntil(() => receiver.posts.some((post) => post.seq === seq), { timeout: 60_000 }),
  };
  return receiver;
}
