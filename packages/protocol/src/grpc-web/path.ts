import type { DescMethod } from "@bufbuild/protobuf";

/** What follows a server's base URL in a call of this method. */
export const methodPath = ({ parent, name }: DescMethod): string => `/${parent.typeName}/${name}`;
