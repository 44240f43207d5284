import { setTimeout as sleep } from "node:timers/promises";
import { Code, ConnectError, type HandlerContext, type ServiceImpl } from "@connectrpc/connect";
import { NodeService } from "#protocol/messages";
import { readHealth } from "#system";
import { type Health, HealthCheckResponse_ServingStatus as Status } from "./gen/health_pb.ts";

const WATCH_INTERVAL_MS = 1000;

/** gRPC health from the gateway's `/healthz`, for the node's service and for the server as a whole (""). */
export function healthService(gatewayUrl: string): ServiceImpl<typeof Health> {
  async function statusOf(service: string, { requestHeader, signal }: HandlerContext): Promise<Status> {
    if (service !== "" && service !== NodeService.typeName) return Status.SERVICE_UNKNOWN;
    const authorization = requestHeader.get("authorization");
    const health = await readHealth(gatewayUrl, authorization ? { authorization } : {}, signal).catch(() => undefined);
    return health?.ok === true ? Status.SERVING : Status.NOT_SERVING;
  }

  return {
    async check({ service }, context) {
      const status = await statusOf(service, context);
      if (status === Status.SERVICE_UNKNOWN) throw new ConnectError("there is no such service", Code.NotFound);
      return { status };
    },
    async *watch({ service }, context) {
      for (let last: Status | undefined; ; await sleep(WATCH_INTERVAL_MS, undefined, { signal: context.signal })) {
        const status = await statusOf(service, context);
        if (status !== last) yield { status };
        last = status;
      }
    },
  };
}
