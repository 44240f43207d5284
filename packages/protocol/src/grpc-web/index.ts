// The framing of gRPC-Web, with messages left undecoded.

export { FRAME_HEADER_BYTES, type Frame, FrameReader, frame, parseTrailers, TRAILERS_FLAG } from "./frames.ts";
