// The framing of gRPC-Web, and the reader of its responses. Messages are left undecoded.

export {
  FRAME_HEADER_BYTES,
  type Frame,
  FrameReader,
  FrameTooLargeError,
  frame,
  parseTrailers,
  TRAILERS_FLAG,
} from "./frames.ts";
export { methodPath } from "./path.ts";
export { type Fields, isGrpcWeb, ResponseReader, readStatus, type Status } from "./response.ts";
export { SOURCE_HEADER } from "./source.ts";
