// Readers that check the smallest parts of a message. Each takes the field's path, such as `header.note_root`, only to
// name it in an error.

import { equalBytes, isWord, MODULUS, toHex, WORD_BYTES, type Word, wordToHex } from "#merkle/bytes";
import type { Felt, Word as WordMessage } from "../gen/primitives_pb.ts";
import { ProtocolError, UnknownVersionError } from "./errors.ts";

export function required<T>(message: T | undefined, path: string): T {
  if (message === undefined) throw new ProtocolError(path, "is missing");
  return message;
}

export function checkCount(count: number, max: number, path: string): void {
  if (count > max) throw new ProtocolError(path, `has ${count} entries, over the limit of ${max}`);
}

/** Every versioned object of Miden 0.18 is at version 1; 0 is protobuf's "not set". */
export function checkVersion(version: number, path: string): void {
  if (version === 0) throw new ProtocolError(path, "is missing");
  if (version !== 1) throw new UnknownVersionError(path, version);
}

/** Returns the message's own bytes, not a copy. */
export function readWord(message: Pick<WordMessage, "encoded"> | undefined, path: string): Word {
  const { encoded } = required(message, path);
  if (encoded.length !== WORD_BYTES) throw new ProtocolError(path, `has ${encoded.length} bytes, not ${WORD_BYTES}`);
  if (!isWord(encoded)) throw new ProtocolError(path, "has an element outside the field");
  return encoded;
}

export function readWords(messages: readonly WordMessage[], path: string): Word[] {
  return messages.map((message, i) => readWord(message, `${path}[${i}]`));
}

/** A Felt is one field element. */
export function readFelt(message: Pick<Felt, "value"> | undefined, path: string): bigint {
  const { value } = required(message, path);
  if (value >= MODULUS) throw new ProtocolError(path, `${value} is outside the field`);
  return value;
}

export function checkDistinct(words: readonly Word[], path: string, what: string): void {
  if (words.length < 2) return;
  const seen = new Set<string>();
  for (const word of words) {
    const hex = toHex(word);
    if (seen.has(hex)) throw new ProtocolError(path, `${what} 0x${hex} appears twice`);
    seen.add(hex);
  }
}

/** Reads a Word that must equal one worked out from `source`. */
export function expectWord(message: WordMessage | undefined, path: string, expected: Word, source: string): void {
  const word = readWord(message, path);
  if (!equalBytes(word, expected)) {
    throw new ProtocolError(path, `is ${wordToHex(word)}, but should be ${wordToHex(expected)} going by ${source}`);
  }
}
