import { type DescField, ScalarType } from "@bufbuild/protobuf";
import { WireType } from "@bufbuild/protobuf/wire";

/** Of one value of a field that is not packed. It knows the types that Miden's requests use. */
export function wireTypeOf({ message, scalar }: DescField): WireType {
  if (message || scalar === ScalarType.STRING || scalar === ScalarType.BYTES) return WireType.LengthDelimited;
  if (scalar === ScalarType.FIXED32) return WireType.Bit32;
  return scalar === ScalarType.FIXED64 ? WireType.Bit64 : WireType.Varint;
}
