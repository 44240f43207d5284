// Reads the few small messages of a poll, without the weight of their schemas.

import { WireReader, type WireValue } from "#protocol/wire";

/** A field's value, or undefined if the message leaves it out. */
export type Field = WireValue | undefined;

/**
 * The values of fields 1, 2 and so on, which have these wire types. Throws unless the message is present and has only
 * those, in order and once each. With `lastRepeats`, all the values of the last field end the list.
 */
export function fieldsOf(message: Field, types: readonly number[], lastRepeats = false): Field[] {
  if (!(message instanceof Uint8Array)) throw new RangeError();
  const values: Field[] = [];
  for (const reader = new WireReader(message); !reader.isDone; ) {
    const tag = reader.count();
    const index = types.findIndex((type, i) => tag === 8 * (i + 1) + type);
    if (index < values.length && !(lastRepeats && index === types.length - 1)) throw new RangeError();
    values[Math.max(index, values.length)] = reader.value(types[index]);
  }
  return values;
}

export function unpack(packed: Field, type: number): number[] {
  const values: number[] = [];
  if (packed === undefined) return values;
  for (const reader = new WireReader(packed as Uint8Array); !reader.isDone; ) values.push(Number(reader.value(type)));
  return values;
}
