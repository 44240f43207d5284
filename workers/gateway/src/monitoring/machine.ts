import type { Fault, FollowerReport } from "#store/format";
import type { Env } from "../http/context.ts";

/** How a call fails, in the words of workers/shared/src/upstream.ts, when the upstream lacks HTTP/1.1. */
const UNEXPLAINED = /could not be reached|connection broke|HTTP (403|505)/;

/** Under `ridgeline serve`, the fault that the machine itself can name: see packages/local/src/gateway/machine.ts. */
export async function machineFault({ MACHINE }: Env, report: FollowerReport | undefined): Promise<Fault | undefined> {
  if (!MACHINE) return undefined;
  const { kind, message = "" } = report?.fault ?? {};
  const upstream = kind === "upstream" && UNEXPLAINED.test(message) && /^upstream (\d+)/.exec(message)?.[1];
  try {
    const response = await MACHINE.fetch(`http://machine/${upstream ? `?unreachable=${Number(upstream) - 1}` : ""}`);
    return (await response.json<Fault | null>()) ?? undefined;
  } catch {
    return undefined;
  }
}
