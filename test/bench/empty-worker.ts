// A Worker that reads each request and gives the same answer, of a poll's size. All that it costs is workerd's own.

const ANSWER = new TextEncoder().encode("grpc-status:0\r\n".padStart(200));

export class Follower {}
export class Relay {}
export class Hub {}

export default {
  async fetch(request: Request): Promise<Response> {
    await request.bytes();
    return new Response(ANSWER, { headers: { "content-type": "application/grpc-web+proto" } });
  },
  scheduled(): void {},
};
