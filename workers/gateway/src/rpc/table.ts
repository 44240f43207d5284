import { methodPath } from "#protocol/grpc-web";
import { READS } from "../methods/index.ts";
import { FORWARDED, type Forwarded } from "./forward.ts";
import type { Method } from "./method.ts";

/** Every method that the gateway serves, by its path: `/service/method`. */
export const METHODS: ReadonlyMap<string, Method | Forwarded> = new Map(
  [...READS, ...FORWARDED].map((method) => [methodPath(method.descriptor), method]),
);

/** The full names of their services. */
export const SERVICES: ReadonlySet<string> = new Set(
  Array.from(METHODS.values(), ({ descriptor }) => descriptor.parent.typeName),
);
