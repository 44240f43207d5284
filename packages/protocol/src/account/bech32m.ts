// Reading bech32m, as BIP 350 specifies it. A general library for this would add 2 KB to the gzipped client.

const ALPHABET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
const GENERATORS = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];
const CHECKSUM = 0x2bc830a3;

/** The bytes of a text in lower case, of up to 1,023 characters. Throws a RangeError if it is no bech32m. */
export function bech32mBytes(text: string): Uint8Array {
  const [, prefix = "", data = ""] = (text.length < 1024 && /^([!-@[-~]+)1([02-9ac-hj-np-z]{6,})$/.exec(text)) || [];
  const codes = Array.from(prefix, (letter) => letter.charCodeAt(0));
  const digits = Array.from(data, (letter) => ALPHABET.indexOf(letter));
  let sum = 1;
  for (const digit of [...codes.map((code) => code >> 5), 0, ...codes.map((code) => code & 31), ...digits]) {
    const top = sum >> 25;
    sum = GENERATORS.reduce((sum, each, i) => ((top >> i) & 1 ? sum ^ each : sum), ((sum & 0x1ffffff) << 5) ^ digit);
  }
  // Each digit before the six of the checksum has five bits. Up to four zero bits may follow the last byte.
  const bits = digits.slice(0, -6).map((digit) => digit.toString(2).padStart(5, "0"));
  const [, bytes] = /^((?:.{8})*)0{0,4}$/.exec(bits.join("")) ?? [];
  if (sum !== CHECKSUM || bytes === undefined) throw new RangeError();
  return Uint8Array.from(bytes.match(/.{8}/g) ?? [], (byte) => Number.parseInt(byte, 2));
}
