/** Copying through a Windows shell or editor can add a byte-order mark, and change the encoding to UTF-16. */
export const textOf = (bytes: Uint8Array): string =>
  new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[bytes[0]]).decode(bytes);
