import { connect } from "node:http2";
import { mayUseProxy, post } from "./network.ts";

const TIMEOUT_MS = 2000;

export const HTTP2_ONLY =
  "it speaks only HTTP/2, as native gRPC does, and Ridgeline needs gRPC-Web over HTTP/1.1, which a Miden node also serves";

/**
 * Tries each protocol once, at the server's root. A server that lacks HTTP/1.1 may answer it with binary frames, a TLS
 * alert or a plain hang-up, and none of those says why. Behind a proxy there is no telling.
 */
export async function isHttp2Only(url: string): Promise<boolean> {
  const { origin } = new URL(url);
  return !mayUseProxy(origin) && (await speaksHttp2(origin)) && !(await speaksHttp1(origin));
}

function speaksHttp1(origin: string): Promise<boolean> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  return post(origin, { headers: {}, body: new Uint8Array(), signal }).then(
    ({ body }) => body.dump().then(() => true),
    () => false,
  );
}

function speaksHttp2(origin: string): Promise<boolean> {
  const session = connect(origin);
  return new Promise<boolean>((resolve) => {
    session.on("remoteSettings", () => resolve(true));
    for (const event of ["error", "close"]) session.on(event, () => resolve(false));
    setTimeout(resolve, TIMEOUT_MS, false).unref();
  }).finally(() => session.destroy());
}
